"""Words that plainly say yes or no, beyond those that are read as 1 and 0 unasked."""

from collections.abc import Iterable

from bmf_cli.core.errors import Remedy
from bmf_cli.reading.base.vocabulary import BAD, ONE, ZERO, Vocabulary
from bmf_cli.reading.options import ReadOptions

YES = {
    *("allow", "allowed", "permit", "permitted", "grant", "granted", "approved", "accept", "accepted", "assigned"),
    *("present", "presence", "detected", "positive", "active", "enabled", "on", "checked", "selected"),
    *("ja", "oui", "si", "sí", "wahr", "vrai"),
}
NO = {
    *("deny", "denied", "forbid", "forbidden", "block", "blocked", "revoke", "revoked", "reject", "rejected"),
    *("absent", "absence", "not detected", "undetected", "negative", "inactive", "disabled", "off", "unchecked"),
    *("not selected", "unassigned", "removed", "nein", "non", "falsch", "faux"),
}
USUAL = Vocabulary(ReadOptions())


def answer_in(word: str) -> int:
    """ONE, ZERO, MISSING or BAD."""
    folded = word.strip().casefold()
    return ONE if folded in YES else ZERO if folded in NO else USUAL.state(word)


def are_answers(words: Iterable[str]) -> bool:
    return BAD not in map(answer_in, words)


def reading_answers(options: ReadOptions, words: Iterable[str]) -> Remedy:
    """With those words named, as far as they are answers."""
    unknown = sorted({word.strip().casefold() for word in words if Vocabulary(options).state(word) == BAD})
    true, false = ([word for word in unknown if word in answers] for answers in (YES, NO))
    return Remedy({"true": (*options.true, *true), "false": (*options.false, *false)}, "")
