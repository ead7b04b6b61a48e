"""The default method: a population of local searches. `by_population.py` runs it, and `budget.py` says when it ends."""
