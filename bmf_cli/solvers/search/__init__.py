"""The default method: a population of local searches. `method.py` runs it, and `budget.py` says when it ends."""
