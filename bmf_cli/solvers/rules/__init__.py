"""Factors and the rows' attributes: learning a factor's rule, finding roles from rules, and following rules."""
