"""Fuzzing the parsers. The tests run a few hundred inputs, and `make fuzz` as many as fit a given time."""

import gzip
import io
import random
import sys
import tempfile
import time
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.sparse

from bmf_cli import InputError
from support.reading import read

PIECES = [
    *(bytes([byte]) for byte in b"01,;\t| \r\n\"'#%x2-.e\\\0\xff\x81"),
    b"NA",
    b"\xef\xbb\xbf",
    b"sep=;\n",
    b"9" * 30,
]
TEXT_OPTIONS = [
    {},
    {},
    {},
    {"header": True},
    {"header": False},
    {"row_labels": True},
    {"missing_as": 0},
    {"threshold": 1},
]
TEXT_OPTIONS += [
    {"one_hot": True},
    {"drop_columns": "1"},
    {"transpose": True},
    {"delimiter": "space"},
    {"missing": ""},
]
SEEDS = {
    "table": [
        b"1,0,1\n0,1,1\n",
        b',a,b\r\n"p, q",y,n\r\nr,,t\r\n',
        b'Title\n# c\n"a" "b"\n"p" 1 0\n"q" 0 1\n',
        b"a;b\n1,0;0,0\n",
        b"1\n0\n",
    ],
    "baskets": [b'milk,tea\njam\n# c\n"a,b",tea\n', b"1 2 3 \n2 5\n"],
    "edges": [b"Source,Target,Weight\np,a,1\nq,b,0\n", b"% c\n  1  2\n  2  3\n"],
}


def mutated(rng, data):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, to = sorted(rng.randint(0, len(data)) for _ in range(2))
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), rng.randbytes(1), b"", data[at:to]])
        data = data[:at] + piece + data[rng.choice([at, at, at + len(piece), at + 1, to]) :]
    return data


def _saved(save, *arguments):
    save(buffer := io.BytesIO(), *arguments)
    return buffer.getvalue()


def _array_file(rng):
    dense = np.asarray(np.eye(4, 6), rng.choice(["u1", "f8", "?"]), rng.choice("CF"))
    if rng.random() < 0.25:
        return mutated(rng, _saved(rng.choice([np.save, np.savez, np.savez_compressed]), dense))
    sparse = scipy.sparse.coo_array(dense).asformat(rng.choice(["csr", "csc", "coo", "dia", "bsr"]))
    with np.load(io.BytesIO(_saved(scipy.sparse.save_npz, sparse))) as stored:
        members = {name: _saved(np.save, array) for name, array in stored.items()}
    odd = [
        [],
        3,
        [[1, 2]],
        [-1, 2, 3, 4],
        [0.5] * 4,
        ["a"],
        [2**63 - 1] * 2,
        np.zeros((4, 0, 0)),
        np.full(4, 2**64 - 1, "u8"),
    ]
    name = rng.choice(sorted(members))
    members[name] = rng.choice([mutated(rng, members[name]), _saved(np.save, np.array(rng.choice(odd))), None])
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            if data is not None:
                archive.writestr(f"{name}.npy", data)
    return buffer.getvalue()


def try_input(parser, seed, folder):
    """'read' or 'refused'. Anything else that happens is a fault."""
    rng, path = random.Random(seed), Path(folder, "input")
    if parser == "arrays":
        data, options = _array_file(rng), rng.choice([{}, {}, {"threshold": 0}, {"one_hot": True}])
    else:
        data = mutated(rng, rng.choice(SEEDS[parser]))
        packed = [gzip.compress(data, mtime=0), data.decode("latin-1").encode("utf-16")]
        data = rng.choice([data] * 12 + packed + [mutated(rng, rng.choice(packed))])
        options = rng.choice(TEXT_OPTIONS) | ({} if parser == "table" else {"format": parser})
    path.write_bytes(data)
    try:
        found = read(path, **options)
    except InputError:
        return "refused"
    assert found.cells.shape == (found.facts["rows"], found.facts["columns"]) and found.cells.size
    assert found.labels is None or len(found.labels) == len(found.cells)
    assert found.names is None or len(found.names) == found.cells.shape[1]
    return "read"


if __name__ == "__main__":
    outcomes, slowest, deadline = Counter(), 0, time.monotonic() + float(sys.argv[2])
    with tempfile.TemporaryDirectory() as scratch:
        while (started := time.monotonic()) < deadline:
            try:
                outcomes[try_input(sys.argv[1], outcomes.total(), scratch)] += 1
            except Exception as error:
                print(f"seed {outcomes.total()}: {error!r}", flush=True)
                outcomes["faults"] += 1
            slowest = max(slowest, time.monotonic() - started)
    print(sys.argv[1], dict(outcomes), f"slowest {slowest:.2f} s")
