"""Rules over the rows' attributes, such as `department=Finance & location=London | title=Auditor`."""

from dataclasses import dataclass
from typing import NamedTuple

from bmf_cli.core.factorization import Report

EQUAL, BELOW, AT_LEAST = "=", "<", ">="
SHARE_DIGITS = 4


class Condition(NamedTuple):
    field: str
    relation: str
    value: str

    def __str__(self) -> str:
        return "".join(self)


Group = tuple[Condition, ...]  # the rows that meet all of these


@dataclass(frozen=True)
class Rule:
    """A factor's rule. A row meets it if it is in any of the groups."""

    groups: tuple[Group, ...]
    precision: float  # the share of the rows that meet it which have the factor
    recall: float  # the share of the factor's rows that meet it
    is_binding: bool = False  # the factor is a role, and its rows are those that meet the rule

    @property
    def text(self) -> str:
        return " | ".join(" & ".join(map(str, group)) for group in self.groups)

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(condition.field for group in self.groups for condition in group))

    def shown(self) -> Report:
        return {
            "text": self.text,
            "precision": round(self.precision, SHARE_DIGITS),
            "recall": round(self.recall, SHARE_DIGITS),
        }

    def listed(self) -> Report:
        """The rule as a report stores it."""
        return self.shown() | {"is_binding": self.is_binding, "groups": [[*map(list, each)] for each in self.groups]}

    @staticmethod
    def of_report(stored: Report) -> "Rule":
        groups = tuple(tuple(Condition(*each) for each in group) for group in stored["groups"])
        return Rule(groups, stored["precision"], stored["recall"], stored["is_binding"])


def stored_rules(report: Report) -> list[Rule | None]:
    return [Rule.of_report(factor["rule"]) if factor.get("rule") else None for factor in report["factors"]]
