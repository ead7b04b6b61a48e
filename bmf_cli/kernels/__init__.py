"""Compiled code: arrays in, arrays out.

A *line* is a row or a column of the matrix, packed 64 cells to a word, lowest bit first. Its *code* is a
word whose bit t says that it uses factor t. Kernels allocate nothing and release the GIL.
"""
