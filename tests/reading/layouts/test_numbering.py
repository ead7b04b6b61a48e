import random

import pyarrow as pa
import pytest

from bmf_cli.reading.layouts import numbering


@pytest.mark.parametrize("seed", range(20))
def test_words_are_numbered_as_a_dict_would(seed):
    rng = random.Random(seed)
    lengths = [0, 1, 7, 8, 9, 16, 17, 64, 65, 300][: 3 + seed % 8]
    pool = ["".join(rng.choices("abé", k=rng.choice(lengths))) for _ in range(rng.choice([3, 2000]))]
    loads = [rng.choices(pool, k=rng.choice([0, 1, 900])) for _ in range(6)]
    loads[2].sort()
    numbers, expected = numbering.Numbering(), {}
    for pair in (loads[:2], loads[2:4], loads[4:]):
        lookups = [numbers.look_up(None, pa.array(["x", *words], pa.string())[1:]) for words in pair]
        for words, lookup in zip(pair, lookups, strict=True):
            assert numbers.finish(lookup).tolist() == [expected.setdefault(word, len(expected)) for word in words]
    assert numbers.words() == list(expected)
