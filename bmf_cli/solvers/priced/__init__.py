"""The search under prices, which trades factors, their lines and wrong cells against each other."""
