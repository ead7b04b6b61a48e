"""What cells mean: 0, 1, missing or a fault. Every container's cells are judged here."""
