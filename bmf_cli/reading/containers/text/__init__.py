"""Delimited text: decoding it, and splitting it into records and cells."""
