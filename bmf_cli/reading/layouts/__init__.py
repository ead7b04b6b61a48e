"""How records make a matrix: wide, long, as lists or as bits. None of them knows what kind of file it reads."""
