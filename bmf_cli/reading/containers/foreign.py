"""Formats that bmf does not read. To name one is more help than any reading of it as a table."""

import re

from bmf_cli.reading.base.sources import Source

AS_TABLE = "Save it as CSV or Parquet."
HEX_FINGERPRINTS = "a list of hexadecimal fingerprints", "Write each as 0s and 1s, and read those with --bits."
# By how a file starts: what it is, and what to do.
FOREIGN = {
    rb"##fileformat=VCF|BCF\x02": ("a VCF file", "Make a table of it with plink --recode A, or vcftools --012."),
    rb"\x6c\x1b\x01": ("a PLINK .bed file", "Make a table of it with plink --recode A."),
    rb"#FPS1": HEX_FINGERPRINTS,
    rb"\[Lattice\]": ("a Galicia context", "Save it as a Burmeister .cxt file."),
    rb"\xd0\xcf\x11\xe0": ("an old or encrypted Office file", "Save it as .xlsx, without a password."),
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", AS_TABLE),
    rb"\$FL[23]@|<stata_dta>": ("an SPSS or Stata file", AS_TABLE),
    rb"Obj\x01|ORC[\0-\x1f]": ("an Avro or ORC file", AS_TABLE),
    rb"\x80[\x02-\x05]": ("a pickle", AS_TABLE),
    rb'(\s*+(#|//).*\n)++[\s\[]*\{\s*"': ("JSON with comments", "Remove the comments."),
    rb"(?i:\s*<(\?xml|!doctype html|html))": ("XML or HTML", AS_TABLE),
}


def foreign_message(name: str, kind: str, remedy: str) -> str:
    return f"{name} is {kind}, which bmf does not read. {remedy}"


def as_foreign(source: Source) -> str | None:
    head = source.peek(256).removeprefix(b"\xef\xbb\xbf")
    return next(
        (foreign_message(source.name, *about) for start, about in FOREIGN.items() if re.match(start, head)), None
    )
