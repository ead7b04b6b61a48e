"""From planned records to blocks of rows, or to a refusal of what is not plainly data."""
