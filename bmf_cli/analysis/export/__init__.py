"""`bmf export`: a result for somebody who will not run bmf, as one page or as AnnData. Start at `exporting.py`."""
