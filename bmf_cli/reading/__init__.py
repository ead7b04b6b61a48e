"""From what a user gave to blocks of rows. `dataset.py` is the way in. Nothing here loads numba.

Each stage takes values and returns values. A container gives a frozen `Table` of records. A layout looks at a sample
and returns a `Plan`. Records under a plan give `Cells`, a `Reader` judges those into blocks, and a `Pass` counts them.
After a refusal, `readings.py` runs all this with other options.
"""
