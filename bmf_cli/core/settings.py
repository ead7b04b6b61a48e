"""The options of a run, declared and checked once for the commands and the Python API alike."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from typing import Any

from bmf_cli.core.errors import quote, require, require_positive, require_whole
from bmf_cli.core.limits import MAX_LIMIT, MAX_RANK, MAX_SIZE_WEIGHT, MAX_THREADS
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import (
    ATTRIBUTES,
    CONSTRAINTS,
    FACTORING,
    LARGE,
    OTHER,
    SEARCH,
    SEARCHING,
    Option,
    check_options,
    flag_of,
    option,
    option_values,
    options_of,
    split_names,
    take_options,
    whole,
)

OUTPUT_FORMATS = ("csv", "parquet", "npz", "pairs")
CORESETS = ("sensitivity", "lightweight", "none")
DEFAULT_EPS = 0.5  # shapes a sketch or the bicriteria groups when no --eps is given
AUTO = "auto"  # as the rank
SOLVING = (*FACTORING, "cover")
CONSTRAINED = ("boolean", "cover")
COUNT_LIMITS = ("max_row_factors", "max_factor_columns", "min_factor_rows", "min_factor_columns")
LIMIT_OPTIONS = (*COUNT_LIMITS, "exclusive")
TABLE_OPTIONS = ("exclusive", "attributes")  # each takes a path, or in Python also a table
UNNAMED_TABLE = "a table"  # what a report has in place of that path
# What --update takes over from the run that made its factors, beside its kept factors and its options for reading.
INHERITED_OPTIONS = (
    "miss_cost",
    "from_below",
    "coverage",
    "minimize",
    "size_weights",
    *LIMIT_OPTIONS,
    "attribute_columns",
)
BUDGETED = (*SEARCHING, "cover")


class Goal(Enum):
    """What a run is to find."""

    RANK = auto()  # the lowest cost at a given rank
    DESCRIPTION = auto()  # the shortest description, at whatever rank
    COVER = auto()  # the fewest or the smallest factors that cover enough of the ones
    ROWS = auto()  # only U, for a V that is given


def _require_rank(flag: str, value: object) -> None:
    require_whole(flag, None if value == AUTO else value, 1, MAX_RANK)


def _weights_of(given: Any) -> tuple[float, ...]:
    """Parse --size-weights from a text or a sequence. Whole numbers stay integers, so that sizes do too."""
    numbers: list[float] = []
    with suppress(TypeError, ValueError):
        numbers = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    is_sound = len(numbers) in (3, 4) and all(0 <= number <= MAX_SIZE_WEIGHT for number in numbers)
    require(
        is_sound and any(numbers[:3]) and all(numbers[3:]),
        f"--size-weights is {quote(given)}. Give F,U,V or F,U,V,D: numbers from 0 to {MAX_SIZE_WEIGHT:,}, "
        "with D and one of the others above 0.",
    )
    return tuple(int(number) if number.is_integer() else number for number in numbers)


def _require_share(flag: str, value: object) -> None:
    is_share = isinstance(value, int | float) and 0 < value <= 1
    require(is_share, f"{flag} is {value!r}. Give the share of the ones to cover: above 0, and at most 1.")


def _limit(about: str, metavar: str) -> Any:
    return option(None, about, CONSTRAINTS, metavar, check=whole(1, MAX_LIMIT), commands=CONSTRAINED)


def check_attribute_columns(attributes: Any, columns: tuple[str, ...]) -> None:
    require(attributes is not None or not columns, "--attribute-columns names fields of --attributes. Add that.")


@dataclass(frozen=True)
class Settings:
    """What to solve, by which method, and with which means. `solvers.methods.settings_for` makes them."""

    command: str
    objective: Objective
    rank: int | str | None = option(
        None,
        "The number of factors, or auto to find it. The most is 10,000, or 64 over GF(2) and for the paper's methods.",
        metavar="K|auto",
        check=_require_rank,
        flags=("-k", "--rank"),
        commands=FACTORING,
    )
    coverage: float = option(
        1.0, "The share of the ones that must be covered.  [default: 1.0]", check=_require_share, commands=("cover",)
    )
    minimize: str | None = option(
        None,
        "'rank' finds the fewest factors, then lowers their size. 'size' lowers the size at any rank.  [default: rank]",
        choices=("rank", "size"),
        commands=("cover",),
    )
    size_weights: tuple[float, ...] = option(
        (1, 1, 1),
        "The weights of a factor, a one of U and a one of V in the size. D is the weight of a direct grant: a one that "
        "no factor covers. With D, the size is minimized. Without D, --coverage must be met.  [default: 1,1,1]",
        metavar="F,U,V[,D]",
        commands=("cover",),
    )
    time_limit: float | None = option(
        None,
        "End the search after this time. Without --effort, search for all of it.",
        metavar="SECONDS",
        check=require_positive,
        commands=BUDGETED,
    )
    max_row_factors: int | None = option(
        None,
        "No row uses more than M factors.",
        CONSTRAINTS,
        "M",
        check=whole(1, MAX_LIMIT),
        commands=(*CONSTRAINED, "apply"),
    )
    max_factor_columns: int | None = _limit("No factor has more than T columns.", "T")
    min_factor_rows: int | None = _limit("No factor that is used has fewer than N rows.", "N")
    min_factor_columns: int | None = _limit("No factor that is used has fewer than N columns.", "N")
    exclusive: str | None = option(
        None,
        "Pairs of columns, under a header, that no factor may hold together.",
        CONSTRAINTS,
        "FILE",
        commands=CONSTRAINED,
    )
    attributes: str | None = option(
        None,
        "A table with a record for each row. -k auto then prefers factors that a rule over its fields explains.",
        ATTRIBUTES,
        "FILE",
        commands=("boolean",),
    )
    attribute_columns: tuple[str, ...] = option(
        (), "Use only these fields of --attributes.", ATTRIBUTES, "A,B", commands=("boolean",)
    )
    keep: str | None = option(
        None,
        "Keep these factors, with their names and exactly their columns.",
        CONSTRAINTS,
        "FACTORS",
        commands=CONSTRAINED,
    )
    update: str | None = option(
        None,
        "Update these factors to fit the input, with the options of their run.",
        CONSTRAINTS,
        "FACTORS",
        commands=CONSTRAINED,
    )
    no_stored_options: bool = option(
        False,
        "Do not inherit costs, limits, rules or options for reading from the run that --update names.",
        CONSTRAINTS,
        commands=CONSTRAINED,
    )
    method: str = option("search", "The algorithm.  [default: search]", SEARCH, commands=SEARCHING)
    effort: float | None = option(
        None,
        "Multiply the work of the search by this number.  [default: 1.0]",
        SEARCH,
        check=require_positive,
        commands=BUDGETED,
    )
    eps: float | None = option(
        None,
        "Search until the cost is proved within 1 + E of the optimum. For sketch and bicriteria, E is also their eps.",
        SEARCH,
        "E",
        commands=SEARCHING,
    )
    init: str | None = option(
        None, "Start from a result folder, or from factor files.", SEARCH, "FACTORS", commands=SEARCHING
    )
    seed: int = option(
        0, "The same seed gives the same bytes.  [default: 0]", SEARCH, check=whole(0, 2**63 - 1), commands=SOLVING
    )
    coreset: str | None = option(
        None,
        "Solve on a coreset, which is a weighted sample of the rows.  [default: only if the rows are many]",
        LARGE,
        choices=CORESETS,
        commands=FACTORING,
    )
    coreset_size: int | None = option(
        None, "The most rows in the coreset.", LARGE, "ROWS", check=whole(1), commands=FACTORING
    )
    stream: bool = option(False, "Read the input twice, and never hold it in memory.", LARGE, commands=FACTORING)
    passes: int | None = option(
        None,
        "How often a stream is read. Each pass beyond two improves V on all rows.  [default: 2]",
        LARGE,
        check=whole(2),
        commands=FACTORING,
    )
    workers: int | None = option(
        None,
        "Share the passes among N local Dask workers.",
        LARGE,
        "N",
        check=whole(1, MAX_THREADS),
        commands=FACTORING,
    )
    scheduler: str | None = option(
        None, "Share the passes among the workers of an existing Dask cluster.", LARGE, "ADDRESS", commands=FACTORING
    )
    threads: int | None = option(
        None,
        "The cores to use.  [default: all that are allowed]",
        OTHER,
        check=whole(1, MAX_THREADS),
        commands=SOLVING,
    )
    exclusive_columns: tuple[tuple[int, int], ...] = ()  # the pairs of --exclusive, once the input has been opened

    def __post_init__(self) -> None:
        object.__setattr__(self, "attribute_columns", split_names(self.attribute_columns))
        has_rank = self.rank is not None or self.goal is not Goal.RANK
        require(has_rank and self.seed is not None, "The rank and the seed must be whole numbers.")
        check_options(self, run_options(self.command, Settings))
        object.__setattr__(self, "size_weights", _weights_of(self.size_weights))
        if self.goal is Goal.COVER and self.minimize is None:
            object.__setattr__(self, "minimize", "size" if self.has_direct_grants else "rank")
        self._check_combinations()
        self._check_constraints()
        self._check_attributes()

    def _check_combinations(self) -> None:
        require(not (self.workers and self.scheduler), "Give --workers or --scheduler, not both.")
        require(
            not (self.has_direct_grants and self.minimize == "rank" and self.coverage == 1),
            "If any one may be left out, the fewest factors are none. Use --minimize size, or give --coverage.",
        )
        if self.coreset == "none":
            require(self.coreset_size is None, "--coreset none takes no sample. Leave out --coreset-size.")
            require(not self.in_passes, "Passes keep only a coreset of the rows. Leave out --coreset none.")
        if self.passes is not None:
            require(self.in_passes, "--passes counts the passes of --stream, --workers or --scheduler. Add one.")

    def _check_constraints(self) -> None:
        given = [flag_of(name) for name in (*LIMIT_OPTIONS, "keep", "update") if getattr(self, name) is not None]
        if not given:
            return
        require(
            self.objective.product == "boolean", f"{given[0]} is for the Boolean product. Use that, or leave it out."
        )
        require(self.eps is None, f"Bounds on the cost take no account of {given[0]}. Leave out one of it and --eps.")
        require(self.init is None or not (self.keep or self.update), "Give --init, or else --keep and --update.")
        require(
            self.coreset in (None, "none") and self.passes in (None, 2),
            f"{given[0]} goes with neither --coreset nor --passes. Leave one out.",
        )
        most, fewest = self.max_factor_columns or math.inf, self.min_factor_columns or 1
        require(
            fewest <= most,
            f"No factor can have at least {fewest:,} columns and at most {most:,}. "
            "Lower --min-factor-columns, or raise --max-factor-columns.",
        )
        may_miss = self.goal is not Goal.COVER or self.coverage < 1 or self.has_direct_grants
        require(
            may_miss or not (self.min_factor_rows or self.min_factor_columns),
            "A one that no large factor fits must be left out, so a cover takes --min-factor-rows and "
            "--min-factor-columns only with --coverage or --size-weights F,U,V,D. Add one.",
        )
        require(
            not self.holds_all_rows or not (self.in_passes or self.coreset_size),
            "--update and --min-factor-rows need all rows at once. Leave out --stream, --workers and --coreset-size.",
        )

    def _check_attributes(self) -> None:
        check_attribute_columns(self.attributes, self.attribute_columns)
        if self.attributes is None:
            return
        require(
            self.goal is Goal.DESCRIPTION and self.command == "boolean",
            "Only boolean -k auto takes --attributes. For rules of other factors, give the option to bmf show.",
        )
        require(
            not (self.in_passes or self.coreset_size),
            "--attributes needs all rows at once. Leave out --stream, --workers and --coreset-size.",
        )

    @property
    def has_limits(self) -> bool:
        return any(getattr(self, name) is not None for name in LIMIT_OPTIONS)

    @property
    def has_constraints(self) -> bool:
        return self.has_limits or self.keep is not None or self.update is not None

    @property
    def holds_all_rows(self) -> bool:
        """Whether the run needs every row at once, so that no sample can stand in for them."""
        return self.update is not None or self.attributes is not None or (self.min_factor_rows or 1) > 1

    @property
    def goal(self) -> Goal:
        by_command = {"cover": Goal.COVER, "apply": Goal.ROWS}
        return by_command.get(self.command, Goal.DESCRIPTION if self.rank == AUTO else Goal.RANK)

    @property
    def given_rank(self) -> int:
        """The rank that the user asked for, or 0 if the run is to find it."""
        return self.rank if isinstance(self.rank, int) else 0

    @property
    def has_direct_grants(self) -> bool:
        return len(self.size_weights) == 4

    def spare_ones(self, ones: int) -> int:
        """How many of the matrix's ones a cover may miss."""
        if self.has_direct_grants and self.coverage == 1:
            return ones
        return ones - math.ceil(Fraction(str(self.coverage)) * ones)

    @property
    def wants_coreset(self) -> bool:
        return self.coreset not in (None, "none") or self.coreset_size is not None

    @property
    def distributed(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    @property
    def in_passes(self) -> bool:
        return self.stream or self.distributed

    @property
    def effort_scale(self) -> float:
        """A time limit alone means "search for this long"."""
        if self.effort is not None:
            return self.effort
        return 1.0 if self.time_limit is None else math.inf

    def listed(self) -> dict[str, Any]:
        """Every option, as a report holds it. The product and p stand at the top of the report, and not here."""
        listed = option_values(self) | option_values(self.objective)
        del listed["product"], listed["p"]
        for name in TABLE_OPTIONS:
            if listed[name] is not None:
                listed[name] = os.fspath(listed[name]) if isinstance(listed[name], str | os.PathLike) else UNNAMED_TABLE
        return listed | {"effort": None if self.effort_scale == math.inf else self.effort_scale}


def run_options(command: str, *owners: type) -> dict[str, Option]:
    """The options that a command takes. They are those of `owners`, or else of both `Objective` and `Settings`."""
    declared = options_of(*owners or (Objective, Settings))
    if command == "sweep":
        listed = ("rank", "seed", "attributes", "attribute_columns")  # it takes lists of the first two, and no -k auto
        return {name: each for name, each in declared.items() if {*each.commands} & {*FACTORING} and name not in listed}
    return {name: each for name, each in declared.items() if command in each.commands}


def command_of(objective: Objective) -> str:
    if objective.product != "integer":
        return objective.product
    return "frobenius" if objective.p == 2 else "lp"


def take_objective(command: str, options: dict[str, Any]) -> Objective:
    """What a command minimizes. The options that say so are moved out of `options`."""
    given = take_options(options, options_of(Objective))
    product = given.pop("product", None)
    p = given.pop("p", None)
    if command == "cover":
        return Objective(product, from_below=product != "gf2")
    if command in SEARCHING:
        product = command if command in ("boolean", "gf2") else "integer"
    if product in (None, "integer"):
        return Objective("integer", (1 if command == "lp" else 2) if p is None else p, **given)
    # A wrong cell costs the same under any p, so another p would be a request that changes nothing.
    require(p in (None, 1, 2), f"The {product} product counts wrong cells, whatever p is. Leave out -p.")
    return Objective(str(product), **given)
