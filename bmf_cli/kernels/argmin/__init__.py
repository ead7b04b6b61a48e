"""The exact step: the best code for each line, given the other side. `best_codes.py` picks among its forms."""
