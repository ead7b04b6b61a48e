"""Small inputs and command lines that several test files use."""

import numpy as np

from support import oracle

A = oracle.random_matrix(np.random.default_rng(0), 12, 70)
GAPS = oracle.random_matrix(np.random.default_rng(1), 12, 70, missing=0.1)

BODY = "p,1,0,1\nq,0,1,1\nr,0,0,1\ns,1,1,0\n"
BARE = "1,0,1\n0,1,1\n0,0,1\n1,1,0\n"
SPELLINGS = [
    ("0", "1"),
    ("0.0", "1.0"),
    ("FALSE", "TRUE"),
    ("f", "t"),
    ("No", "Yes"),
    ("n", "y"),
    ("0.00e+00", "1.00e+00"),
]

NAMES = [f"c{j}" for j in range(20)]
SMALL = "-k 4 --effort 0.02 --coreset-size 200"
COMMANDS = [
    ("frobenius", "integer", 2),
    ("lp", "integer", 1),
    ("lp -p 1.5", "integer", 1.5),
    ("lp -p 100", "integer", 100),
    ("gf2", "gf2", 1),
    ("boolean", "boolean", 1),
    ("kbmf-plus", "integer", 2),
    ("kbmf-plus --product gf2", "gf2", 1),
    ("kbmf-plus -p 3", "integer", 3),
]


def padded(lists):
    return [[*items, *[None] * (max(map(len, lists)) - len(items))] for items in lists]
