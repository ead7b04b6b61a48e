"""Learning the rule of a set of rows."""

import numpy as np
import pandas as pd
import pytest
from support import oracle

from bmf_cli.reading.attributes import read_attributes
from bmf_cli.solvers.rules.learning import RuleLearner

ROWS = 1000
RNG = np.random.default_rng(0)
RECORDS = pd.DataFrame(
    {
        "id": np.arange(ROWS),
        "kind": RNG.choice(["B", "NK", "T", "other", ""], ROWS),
        "site": RNG.choice(["north", "south", "west"], ROWS),
        "age": RNG.integers(20, 65, ROWS),
        "salary": RNG.integers(30_000, 120_000, ROWS),
        "phone": [f"+44 {number}" for number in RNG.integers(1e9, size=ROWS)],
    }
)
RULES = {
    "kind=B": "kind == 'B'",
    "kind=NK | kind=T": "kind in ['NK', 'T']",
    "kind=T & site=west": "kind == 'T' and site == 'west'",
    "age>=50": "age >= 50",
    "age<40 & age>=30": "30 <= age < 40",
    "kind=B | site=north & age<30": "kind == 'B' or site == 'north' and age < 30",
}


@pytest.fixture(scope="module")
def learner():
    return RuleLearner(read_attributes(RECORDS, ()).joined(list(map(str, range(ROWS)))).of_rows, 1000)


def parts(text):
    return {frozenset(group.split(" & ")) for group in text.split(" | ")}


@pytest.mark.parametrize("flips", [0, 0.02])
@pytest.mark.parametrize("text", RULES)
def test_a_rule_is_found_with_its_figures(learner, text, flips):
    meets = RECORDS.eval(RULES[text]).to_numpy()
    has = meets ^ (np.random.default_rng(1).random(ROWS) < flips)
    rule, saving = learner.learn(np.flatnonzero(has))
    assert parts(rule.text) == parts(text)
    assert (rule.precision, rule.recall) == (has[meets].mean(), meets[has].mean())
    apart = sum(oracle.subset_bits(len(side), side.sum()) for side in (has[meets], has[~meets]))
    assert saving == pytest.approx(
        oracle.subset_bits(ROWS, has.sum()) - apart - sum(map(learner.group_bits, rule.groups))
    )


def test_random_rows_have_no_rule(learner):
    rng = np.random.default_rng(1)
    sets = (np.flatnonzero(rng.random(ROWS) < share) for share in np.geomspace(0.001, 1, 1000))
    assert not any(learner.learn(rows)[0] for rows in sets)


def test_unknown_rows_do_not_count(learner):
    meets, is_unknown = (RECORDS["kind"] == "B").to_numpy(), (RECORDS["site"] == "west").to_numpy()
    rule, _ = learner.learn(np.flatnonzero(meets & ~is_unknown), np.flatnonzero(is_unknown))
    assert (rule.text, rule.precision, rule.recall) == ("kind=B", 1, 1)
