"""The product and the loss: the one value that tells every algorithm what to minimize."""

from dataclasses import dataclass

from bmf_cli.core.errors import InputError, quote
from bmf_cli.core.limits import MAX_P

PRODUCTS = ("integer", "boolean", "gf2")
INTEGER, BOOLEAN, GF2 = range(3)

Cost = int | float

# Costs under a real p are sums of floats. These margins are far above their rounding, and far below one cell.
RELATIVE_ROUNDING = 1e-12
ABSOLUTE_ROUNDING = 1e-9


def is_lower(cost: float, other: float) -> bool:
    """Whether `cost` is below `other` by more than rounding."""
    return cost < other * (1 - RELATIVE_ROUNDING) - ABSOLUTE_ROUNDING


@dataclass(frozen=True)
class Objective:
    """The cost is the sum, over the known cells, of |A - UV|^p, with UV taken in `product`.

    A missed one costs `miss_cost` and not 1. From below, UV may exceed A nowhere.
    """

    product: str = "integer"
    p: float = 2
    miss_cost: float = 1
    from_below: bool = False

    def __post_init__(self) -> None:
        if self.product not in PRODUCTS:
            raise InputError(f"{quote(self.product)} is not a product. Use one of {', '.join(PRODUCTS)}.")
        if not 1 <= self.p <= MAX_P:
            raise InputError(f"p is {self.p:g}. Give -p a number from 1 to {MAX_P}.")
        # A whole p is kept as an int, so that its costs are exact at any size.
        object.__setattr__(self, "p", int(self.p) if self.p == int(self.p) else float(self.p))

    @property
    def kind(self) -> int:
        """The product as the kernels know it: INTEGER, BOOLEAN or GF2."""
        return PRODUCTS.index(self.product)

    @property
    def whole_costs(self) -> bool:
        return self.kind != INTEGER or isinstance(self.p, int)

    @property
    def is_frobenius(self) -> bool:
        return self.kind == INTEGER and self.p == 2

    def value(self, count: int) -> int:
        """The cell of UV that `count` factors cover."""
        return (count, min(count, 1), count % 2)[self.kind]

    def loss(self, cell: int, count: int) -> Cost:
        difference = abs(cell - self.value(count))
        return difference**self.p if self.kind == INTEGER else difference
