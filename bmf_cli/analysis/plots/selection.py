"""Which factors are drawn, in which colours, and what their legend says.

The colours are Okabe and Ito's, then Tol's: colour-blind readers can tell them apart.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bmf_cli.analysis.show import is_chance_factor, title_of
from bmf_cli.core.errors import listing, printable, quote, require
from bmf_cli.core.factorization import Report
from bmf_cli.core.text import counted

BLACK, GREY, PALE = "#222222", "#8C8C8C", "#DDDDDD"
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, SKY, "#332288", "#999933", "#882255")
STRIP_COLOURS = (  # for the values of each attribute that is drawn: Tol's muted scheme, and his light one
    ("#CC6677", "#332288", "#DDCC77", "#117733", "#88CCEE", "#882255", "#44AA99", "#999933", "#AA4499"),
    ("#77AADD", "#EE8866", "#EEDD88", "#FFAABB", "#44BB99", "#AAAA00"),
)
TITLE_LENGTH = 22
KEY_LENGTH = 38  # of a line of the legend
ELLIPSIS = "\N{HORIZONTAL ELLIPSIS}"


class Key(NamedTuple):
    """An entry of a legend."""

    colour: str
    name: str
    detail: str = ""


def shortened(text: str, length: int) -> str:
    """Both ends stay, since names often share one of them."""
    text = printable(text)
    return text if len(text) <= length else f"{text[: length // 2]}{ELLIPSIS}{text[length // 2 + 1 - length :]}"


def rule_start(factor: Report, length: int) -> str:
    """The start of a factor's rule, if it has one. With its middle left out, it would read as another rule."""
    text = printable(factor["rule"]["text"]) if factor.get("rule") else ""
    return text if len(text) <= length else f"{text[: length - 1]}{ELLIPSIS}"


def _whole_names(names: list[str]) -> str:
    """As many of the names as fit a line of the legend, and at least one."""
    count = 1
    while count < len(names) and len(", ".join(names[: count + 1])) <= KEY_LENGTH:
        count += 1
    return shortened(", ".join(names[:count]), KEY_LENGTH) + f", {ELLIPSIS}" * (count < len(names))


class Selection:
    """The factors of `bmf show`'s report to draw: the `wanted` ones, by name or by number, or else the strongest."""

    def __init__(self, described: Report, title: str | None = None, wanted: Sequence[str] = ()) -> None:
        self.described, factors = described, described["factors"]
        self.in_use = [place for place, factor in enumerate(factors) if factor["columns"] and factor["rows"] != 0]
        places = {str(place + 1): place for place in self.in_use} | {
            factors[each]["name"]: each for each in self.in_use
        }
        for name in wanted:
            known = listing([quote(factors[place]["name"]) for place in self.in_use], 3)
            require(name in places, f"--factors names {quote(name)}, which is no factor in use. Choose from {known}.")
        self._wanted = list(dict.fromkeys(places[name] for name in wanted))
        cost = "" if described["cost"] is None else f", cost {described['cost']:,.10g}"
        product = {"boolean": "Boolean", "gf2": "GF(2)"}.get(described["product"], described["product"])
        self.title = title or f"{counted(described['rank'], 'factor')}, {product} product{cost}"

    def leading(self, most: int) -> list[int]:
        """The places of the factors to draw. Without their evidence, it is what they gain that counts."""
        require(len(self._wanted) <= most, f"--factors names {len(self._wanted)}, and {most} can be drawn. Name fewer.")

        def weakness(place: int) -> tuple[bool, bool, float]:
            factor = self.described["factors"][place]
            strength = factor["cost_without"] if factor.get("bits_saved") is None else factor["bits_saved"]
            return is_chance_factor(factor), bool(factor.get("is_common")), -(strength or 0)

        return self._wanted or sorted(sorted(self.in_use, key=weakness)[:most])

    def keys(self, places: list[int]) -> list[Key]:
        """The legend of these factors. Each names first the columns that the fewest of the others have."""
        factors = [self.described["factors"][place] for place in places]
        holders = Counter(column for factor in factors for column in factor["columns"])
        keys = []
        for colour, place, factor in zip(COLOURS, places, factors, strict=False):
            title = shortened(title_of(place + 1, factor), TITLE_LENGTH)
            size = f"{factor['rows']:,} x {len(factor['columns']):,}" + ", only chance" * is_chance_factor(factor)
            name = " ".join(filter(None, (title, rule_start(factor, KEY_LENGTH - len(size)), f" ({size})")))
            keys.append(Key(colour, name, _whole_names(sorted(factor["columns"], key=holders.__getitem__))))
        return keys
