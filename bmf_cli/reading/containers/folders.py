"""Folders: the parts that Spark or Hive writes, and the three files of a 10x Genomics matrix."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bmf_cli.core.errors import InputError, require
from bmf_cli.reading.sources import Source, blaming, open_source
from bmf_cli.reading.values import natural_key

DELTA = "Delta Lake"
VERSION_DIGITS = 20
LAKE_MARKS = {DELTA: "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata/*.metadata.json*"}
PARTITION = re.compile(r"[^=]+=.*")
TEN_X_FILE = re.compile(r"(matrix)\.mtx|(barcodes)\.tsv|(features\.tsv|genes\.tsv|peaks\.bed)")


def _lake_of(folder: str) -> tuple[str, Path] | None:
    """The kind and the root of a table with a log, if the folder is one, or holds some of its parts."""
    path = Path(folder).resolve()
    for root in (path, *path.parents):
        for kind, mark in LAKE_MARKS.items():
            with suppress(OSError):
                if any(root.glob(mark)):
                    return kind, root
        if root.name != "data" and not PARTITION.fullmatch(root.name):
            break
    return None


class DeltaLog(Source):
    """A Delta Lake table, as of the newest entry of its log. That file stands for it."""

    def __init__(self, folder: str) -> None:
        entries = sorted(Path(folder, LAKE_MARKS[DELTA]).glob("[0-9]" * VERSION_DIGITS + ".json"))
        require(entries, f"{folder} has a Delta log with no entry. Copy the table again.")
        super().__init__(str(entries[-1]))
        self.name = folder
        self.version = int(entries[-1].stem)


def _files_in(folder: str) -> list[str]:
    """List a folder's files in natural order, with those of partitions such as year=2024.

    Hidden files and markers such as _SUCCESS are left out.
    """
    with blaming(folder):
        names = sorted((name for name in os.listdir(folder) if name[0] not in "._"), key=natural_key)
    files = []
    for name in names:
        path = os.path.join(folder, name)
        if os.path.isdir(path):
            is_partition = PARTITION.fullmatch(name) and not os.path.islink(path)
            require(is_partition, f"{folder} holds the folder {path}. Name the files to read instead.")
            files += _files_in(path)
        else:
            files.append(path)
    return files


def ten_x_parts(sources: list[Source]) -> tuple[Source, Source, Source] | None:
    """The matrix, the barcodes and the features, if that is what the files are."""
    found = {}
    for source in sources:
        if kind := TEN_X_FILE.search(os.path.basename(source.name)):
            found[kind.lastindex] = source
    return (found[1], found[2], found[3]) if len(found) == len(sources) == 3 else None


def ten_x_names(source: Source, field: int) -> list[str]:
    """Read that field of each line, or its last one. A peak is named by its place on the chromosome."""
    with source.open("list of names") as stream:
        records = [line.split("\t") for line in stream.read().decode("utf-8-sig").splitlines() if line]
    if "peaks.bed" in os.path.basename(source.name):
        return [f"{chromosome}:{'-'.join(ends[:2])}" for chromosome, *ends in records]
    return [record[min(field, len(record) - 1)] for record in records]


def sources_of(name: str) -> dict[str, Source]:
    """The file of that name, or the parts of that folder, by their paths."""
    if name == "-" or not os.path.isdir(name):
        return {name: open_source(name)}
    if lake := _lake_of(name):
        kind, root = lake
        if kind == DELTA and root.samefile(name):
            return {name: DeltaLog(name)}
        advice = "Name that folder." if kind == DELTA else "Export the table as Parquet, and name that."
        raise InputError(f"{name} belongs to the {kind} table {root}, whose files include deleted rows. {advice}")
    files = _files_in(name)
    require(files, f"{name} is a folder with no files in it. Name a matrix file, or a folder of its parts.")
    return {path: open_source(path) for path in files}
