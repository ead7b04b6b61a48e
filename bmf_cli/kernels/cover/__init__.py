"""The inner loops of exact Boolean covers.

Two ones (i, j) and (i', j') fit in one factor when (i, j') and (i', j) are allowed: that is, ones or missing. A cover
splits the ones into groups that fit pairwise. That graph is never built, as a one's neighbours are rows times columns.
"""
