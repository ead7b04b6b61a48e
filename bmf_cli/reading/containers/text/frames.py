"""What programs put around their records: a database shell's rules, borders and row count, and SPMF's @ lines.

Such lines become blank, so that every other line keeps its number.
"""

import itertools
import re
from dataclasses import dataclass

from bmf_cli.reading.containers.text.records import unix_lines
from bmf_cli.reading.options import ReadOptions

ROW_COUNT = re.compile(
    rb"^(?:\(\d+ rows?(?:\(s\))?(?: affected)?\)|\d+ rows? (?:selected|in set)\b[^\n]*|Completion time: [^\n]*)"
    rb"[ ,;\t\r]*$",
    re.MULTILINE,
)
COUNT_BYTES = 200  # at the end of a text, where a row count is looked for
SPMF_LINES = 30  # that must all have amounts
LONGEST_RULE = 1 << 16
SPMF_LINE = re.compile(rb"^@(?:CONVERTED_FROM_\w+|ITEM=|RELATION_NAME=|ATTRIBUTE=)[^\r\n]*", re.MULTILINE)
SPMF_ITEM = re.compile(rb"^@ITEM=(-?\d+)=([^\r\n]*)", re.MULTILINE)
# Amounts and times in SPMF's lines: items:total:utilities, and item[utility] or <time> in a sequence.
SPMF_AMOUNTS = re.compile(
    rb"(?:\d+ )*+\d+:-?[\d.]+:[-\d. ]+|(?=.*[\[<])(?:(?:\d+(?:\[\d+\])?|<\d+>|-1) +)++-2(?: +SUtility:\d+)? *"
)
AMOUNT = re.compile(rb":[-\d.: ]*|\[\d+\]|<\d+>|SUtility")
SHELL_NOTE = "a database shell's rules and row count were skipped"


def _rule_under_header(head: bytes) -> bytes | None:
    """With a group of dashes for each field, and as the second line or the third."""
    lines = itertools.islice(re.finditer(rb"[^\r\n]+", head), 1, 3)
    rules = (line[0] for line in lines if len(line[0]) < LONGEST_RULE and b"---" in line[0] and _is_rule(line[0]))
    return next((rule for rule in rules if len(re.findall(rb"-+", rule)) > 1), None)


def _is_rule(line: bytes) -> bool:
    return b"--" in line and not line.translate(None, b"-+|,;: \t\r\n")


@dataclass(frozen=True)
class Frame:
    has_rule: bool = False
    separator: str | None = None
    is_boxed: bool = False  # every line starts and ends with a bar
    starts: tuple[int, ...] = ()  # of fields that only their places keep apart
    names_items: bool = False  # in @ lines
    has_amounts: bool = False

    @staticmethod
    def around(head: bytes, options: ReadOptions) -> "Frame":
        lines = head.splitlines()[-SPMF_LINES:] if options.lists_in_lines else []
        records = [line for line in lines if line and line[:1] not in b"@#%"]
        has_amounts = b" " in b"".join(records) and all(map(SPMF_AMOUNTS.fullmatch, records))
        if SPMF_LINE.match(head) or has_amounts:
            return Frame(separator=" ", names_items=b"@" in head, has_amounts=has_amounts)
        rule = _rule_under_header(head)
        if rule is None or any("--" in word for word in (*options.true, *options.false, *options.missing)):
            return Frame()
        if b"+" in rule or b"|" in rule:
            return Frame(True, "|", is_boxed=rule.lstrip()[0] in b"+|")
        if mark := next((mark for mark in ",;\t" if mark.encode() in rule), None):
            return Frame(True, mark)
        if options.delimiter is not None:
            return Frame(True)
        return Frame(True, "\t", starts=(0, *[found.start() for found in re.finditer(rb"-+", rule)][1:]))

    def _fields(self, line: bytes) -> bytes:
        if _is_rule(line) or ROW_COUNT.fullmatch(line):
            return b""
        if self.is_boxed:
            return line.strip().removeprefix(b"|").removesuffix(b"|")
        if not self.starts:
            return line
        text = line.decode(errors="surrogateescape").expandtabs()
        if any(text[start - 1 : start].strip() for start in self.starts[1:]):
            return b"\t".join(line.split())  # a long value has pushed the others aside
        fields = (text[start:end].strip() for start, end in itertools.pairwise((*self.starts, None)))
        return "\t".join(fields).encode(errors="surrogateescape") if line.strip() else b""

    def item_names(self, text: bytes) -> tuple[tuple[str, str], ...]:
        found = SPMF_ITEM.findall(text) if self.names_items and b"@" in text else []
        return tuple((number.decode(), name.decode(errors="replace")) for number, name in found)

    def removed(self, text: bytes) -> tuple[bytes, frozenset[str]]:
        """The text without it, and notes for the report."""
        if self.has_amounts:
            return AMOUNT.sub(b"", SPMF_LINE.sub(b"", text)), frozenset(["SPMF's utilities and times were left out"])
        if self.names_items and b"@" in text:
            return SPMF_LINE.sub(b"", text), frozenset(["the @ lines name the items"])
        if self.has_rule:
            return b"\n".join(map(self._fields, unix_lines(text).split(b"\n"))), frozenset([SHELL_NOTE])
        tail = text.rfind(b"\n", 0, max(len(text) - COUNT_BYTES, 0)) + 1
        if len(text) - tail < LONGEST_RULE and ROW_COUNT.search(text, tail):
            return text[:tail] + ROW_COUNT.sub(b"", text[tail:]), frozenset([SHELL_NOTE])
        return text, frozenset()
