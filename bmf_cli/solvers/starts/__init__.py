"""Quick factors of several kinds, from which the methods begin."""
