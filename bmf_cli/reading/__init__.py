"""From what a user gave to blocks of rows. `dataset.py` is the way in. Nothing here loads numba.

A container turns bytes into a `Table` of records. A layout turns that into a table whose records are the rows of the
matrix. A `Reader` judges its cells and packs them. After a refusal, `readings.py` runs all this with other options.
"""
