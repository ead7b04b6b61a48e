"""The table that a layout makes of others."""

from dataclasses import dataclass
from typing import Any, Self

from bmf_cli.reading.base.table import Plan, Span, Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Arranged(Table):
    """It keeps the places and the facts of the records that it is made from."""

    plans: list[Plan]
    used_fields: list[int] | None = None  # of the first plan, beside its labels; None for all
    value_field: int | None = None  # the one among them that says 0 or 1

    @classmethod
    def of(cls, plans: list[Plan], is_cut: bool = False, **own: Any) -> Self:
        first = plans[0].table
        is_cut |= any(plan.table.is_cut for plan in plans)
        own.setdefault("facts", first.facts)
        return cls(source=first.source, unit=first.unit, is_cut=is_cut, plans=plans, **own)

    def plan(self) -> Plan:
        """Its records are the rows as they stand. It keeps the doubts about those that it is made from."""
        return Plan(self, self.plans[0].is_trial).doubted(*(doubt for plan in self.plans for doubt in plan.doubts))

    def first_place(self, span: Span) -> int:
        return self.plans[0].table.first_place(span)

    def stored(self) -> list[Table]:
        return [plan.table for plan in self.plans]
