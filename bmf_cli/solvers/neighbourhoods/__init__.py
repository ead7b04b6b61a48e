"""The search for sparse data and high ranks: a large problem is many small ones, which `solvers/search/` solves."""
