"""How the records of a text make a matrix: as a wide table, or as lists of its ones."""
