"""Compiled code: arrays in, arrays out. docs/architecture.md defines line, code, factor and work.

Lines are packed 64 cells to a word, lowest bit first, with spare bits zero. Docstrings give shapes in brackets, as
in factors[factor, word]. Kernels allocate nothing and release the GIL, so callers bring the working room.
"""
