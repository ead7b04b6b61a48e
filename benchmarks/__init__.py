"""Benchmarks of the installed `bmf`. Run them with `make bench` or `python -m benchmarks`."""
