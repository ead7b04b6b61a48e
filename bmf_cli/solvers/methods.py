"""The one table of methods. It imports none of them, so the command line can read it at once."""

from typing import Any, NamedTuple

from bmf_cli.core.errors import InputError, quote, require, require_positive
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.objective import BOOLEAN
from bmf_cli.core.options import FACTORING, SEARCHING
from bmf_cli.core.settings import Goal, Settings, take_objective
from bmf_cli.kernels.groups import Group

SPARSE_SEARCH = Group.SPARSE | Group.SPARSE_STARTS | Group.LOCAL_SEARCH
ANNEALING = Group.SPARSE | Group.ANNEALING | Group.CHOOSING | Group.NOISE | Group.UPDATING
COVERING = SPARSE_SEARCH | Group.FOOLING_SETS | Group.SIZES | Group.CHOOSING | Group.UPDATING


class Method(NamedTuple):
    """A way to find V, and what the steps around it need to know."""

    name: str  # for --method, and in the report
    module: str  # under solvers/; it has the function `solve`
    commands: tuple[str, ...]  # the first method of a command is its default
    kernels: Group = Group.NONE  # beyond those of the exact step
    goal: Goal = Goal.RANK
    searches: bool = False  # it takes any rank and any start, and ends once it has a proof
    has_budget: bool = True  # it takes --effort, --time-limit and --eps
    needs_all_rows: bool = False  # a sample may guide it, and cannot stand in for the data
    takes_constraints: bool = False  # limits, --keep and --update
    samples_evenly: bool = False  # it gets the rows one by one, and no coreset
    exceeds_rank: bool = False  # it may use more than k factors, in blocks
    one_factor_each: bool = False  # a row takes only its nearest factor


METHODS = (
    Method("search", "search.by_population", SEARCHING, Group.LOCAL_SEARCH | Group.PROOFS, searches=True),
    Method("sketch", "paper.sketch", ("frobenius", "lp", "gf2"), Group.PROOFS),
    Method("bicriteria", "paper.bicriteria", ("lp", "gf2"), Group.LOCAL_SEARCH | Group.PROOFS, exceeds_rank=True),
    Method(
        "exact",
        "search.by_population",
        SEARCHING,
        Group.LOCAL_SEARCH | Group.PROOFS,
        searches=True,
        needs_all_rows=True,
    ),
    Method("kbmf-plus", "paper.kbmf", ("kbmf-plus",), has_budget=False),
    Method("kbmf", "paper.kbmf", ("kbmf-plus",), has_budget=False, one_factor_each=True),
    Method(
        "search",
        "limited",
        ("boolean",),
        ANNEALING | SPARSE_SEARCH | Group.PROOFS,
        takes_constraints=True,
        samples_evenly=True,
    ),
    Method(
        "search",
        "annealing.by_annealing",
        ("boolean",),
        ANNEALING,
        Goal.DESCRIPTION,
        takes_constraints=True,
        samples_evenly=True,
    ),
    Method(
        "search",
        "ranks",
        ("frobenius", "lp", "gf2"),
        SPARSE_SEARCH | Group.PROOFS | Group.NOISE,
        Goal.DESCRIPTION,
        samples_evenly=True,
    ),
    Method("cover", "cover.steps", ("cover",), COVERING, Goal.COVER, needs_all_rows=True, takes_constraints=True),
    Method("assign", "", ("apply",), goal=Goal.ROWS, takes_constraints=True),
)
# What a method that searches turns to on sparse data, and at high ranks.
NEIGHBOURHOODS = Method("neighbourhoods", "neighbourhoods.by_neighbourhoods", (), SPARSE_SEARCH | Group.PROOFS)


def method_names(command: str) -> list[str]:
    return list(dict.fromkeys(method.name for method in METHODS if command in method.commands))


def method_of(settings: Settings) -> Method:
    goal = settings.goal
    for method in METHODS:
        is_named = method.name == settings.method or settings.command not in FACTORING
        if (
            is_named
            and method.goal is goal
            and settings.command in method.commands
            and method.takes_constraints >= settings.has_constraints
        ):
            return method
    require(
        goal is not Goal.DESCRIPTION,
        "-k auto takes the default search of boolean, frobenius, lp or gf2. Use that, or give -k a number.",
    )
    require(
        not settings.has_constraints, "Only the default search takes limits, --keep and --update. Leave out --method."
    )
    others = [command for command in FACTORING if settings.method in method_names(command)]
    reason = f"The paper defines it for {', '.join(others)}. " if others else ""
    offered = ", ".join(method_names(settings.command))
    raise InputError(f"{settings.command} has no --method {quote(settings.method)}. {reason}Use one of {offered}.")


def _check_rank(settings: Settings, method: Method) -> None:
    if settings.given_rank <= WORD_RANK:
        return
    limit = f"-k is {settings.rank}, and {{}} goes up to {WORD_RANK}. Lower it, or use {{}} up to {MAX_RANK:,}."
    require(
        settings.objective.product != "gf2", limit.format("the GF(2) product", "boolean, frobenius or lp, which go")
    )
    require(
        method.searches or method.takes_constraints,
        limit.format(f"the paper's method {method.name}", "the default search, which goes"),
    )


def _check_description(settings: Settings) -> None:
    for flag, is_given in (("--eps", settings.eps is not None), ("--passes", settings.passes not in (None, 2))):
        require(not is_given, f"{flag} is about the cost at a given rank. Leave it out, or give -k a number.")
    require(
        settings.coreset in (None, "none"),
        "-k auto takes an even sample, since a coreset would make chance look like structure. Leave out --coreset.",
    )
    require(
        settings.objective.miss_cost == 1 or settings.objective.kind != BOOLEAN,
        "boolean -k auto finds what each error should cost by itself. Leave out --miss-cost, or give -k a number.",
    )


def _check_options(settings: Settings, method: Method) -> None:
    if method.goal is Goal.DESCRIPTION:
        _check_description(settings)
    if settings.eps != 0 or not method.searches:
        require_positive("--eps", settings.eps)
    for flag, value in (("--effort", settings.effort), ("--time-limit", settings.time_limit), ("--eps", settings.eps)):
        require(
            method.has_budget or value is None, f"{settings.command} does a fixed amount of work. Leave out {flag}."
        )
    require(
        not method.one_factor_each or settings.objective.is_symmetric,
        "kBMF gives each row its nearest factor, whatever errors cost. Leave out --baseline, or the other costs.",
    )
    require(
        settings.init is None or method.searches or method.samples_evenly,
        f"--method {method.name} does not start from given factors. Leave out --init, or use search.",
    )
    require(
        not (method.needs_all_rows and settings.wants_coreset),
        f"--method {method.name} proves its answer on all the data. Leave out --coreset and --coreset-size.",
    )
    require(
        settings.passes in (None, 2) or not (method.exceeds_rank or method.one_factor_each),
        f"Further passes fit an ordinary V, which would undo {method.name}. Leave out --passes.",
    )


def settings_for(command: str, **given: Any) -> Settings:
    """Make the settings from a user's options, and refuse those that do not suit the method."""
    settings = Settings(command, take_objective(command, given), **given)
    method = method_of(settings)
    _check_options(settings, method)
    _check_rank(settings, method)
    return settings
