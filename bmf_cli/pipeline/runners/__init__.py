"""The three steps in each mode: on a matrix in memory, on a stream, and on a cluster."""
