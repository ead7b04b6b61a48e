"""What a user gave, and the way from it to the plans under which its records are the rows of the matrix."""

import os
from dataclasses import dataclass, replace
from typing import Any, cast

from bmf_cli.core.errors import Unreadable, require
from bmf_cli.core.threads import Pool
from bmf_cli.reading.base.sources import Source, open_source
from bmf_cli.reading.base.table import Empty, Plan, Table
from bmf_cli.reading.containers.folders import DELTA, DeltaLog, files_in, lake_of, name_ten_x, ten_x_parts
from bmf_cli.reading.containers.sparse import SparseTable
from bmf_cli.reading.judging.doubts import check_merged, check_start
from bmf_cli.reading.layouts.bit_rows import field_of_bits, plan_bits
from bmf_cli.reading.layouts.lists import plan_lists
from bmf_cli.reading.layouts.long import plan_long
from bmf_cli.reading.layouts.wide import alike, plan_wide
from bmf_cli.reading.opening import open_file, open_object
from bmf_cli.reading.options import ReadOptions

TRIAL_FILES = 4


def _sources_of(name: str) -> list[tuple[str, Source]]:
    """Each with its path."""
    if name == "-" or not os.path.isdir(name):
        return [(name, open_source(name))]
    if lake := lake_of(name):
        kind, root = lake
        if kind == DELTA and root.samefile(name):
            return [(name, DeltaLog(name))]
        remedy = "Name that folder." if kind == DELTA else "Export the table as Parquet, and name that."
        raise Unreadable(f"{name} belongs to the {kind} table {root}, whose files include deleted rows. {remedy}")
    files = files_in(name)
    require(files, f"{name} is a folder with no files in it. Name a matrix file, or a folder of its parts.")
    return [(path, open_source(path)) for path in files]


@dataclass(frozen=True)
class Input:
    """Files that have been opened, or a matrix in memory."""

    paths: list[str]
    sources: list[Source]
    matrix: Any = None
    are_parts: bool = False  # of a folder, where some may be empty

    @staticmethod
    def of(given: Any) -> "Input":
        """From a path, a list of paths or a matrix."""
        if isinstance(given, Input):
            return given
        listed = given if isinstance(given, list | tuple) and len(given) else [given]
        if not all(isinstance(item, str | os.PathLike) for item in listed):
            return Input([], [], given)
        names = [os.fspath(item) for item in listed]
        require(names.count("-") <= 1, "Standard input can be read only once. Give '-' once.")
        paths, sources = map(list, zip(*(found for name in names for found in _sources_of(name)), strict=True))
        are_parts = paths != names or all(os.path.basename(name).startswith("part-") for name in names)
        return Input(paths, sources, are_parts=are_parts)

    def again(self) -> "Input":
        """As much of it as can be read once more."""
        return replace(self, sources=[source.again() for source in self.sources])

    def tables(self, options: ReadOptions, is_trial: bool = False) -> list[Table]:
        """Its records as they are stored. A trial opens only the first few files."""
        if not self.sources:
            return [open_object(self.matrix, options)]
        if parts := ten_x_parts(self.sources):
            return [name_ten_x(cast(SparseTable, open_file(parts[0], replace(options, format="mtx"))), *parts[1:])]
        return self._open_parts(options, TRIAL_FILES if is_trial else len(self.sources))

    def _open_parts(self, options: ReadOptions, most: int) -> list[Table]:
        opened: list[tuple[Source, Table]] = []
        for source in self.sources:
            if len(opened) == most:
                opened[0] = opened[0][0], replace(opened[0][1], is_cut=True)
                break
            try:
                opened.append((source, open_file(source, options)))
            except Empty:
                if not self.are_parts or (not opened and source is self.sources[-1]):
                    raise
        if any(table.facts["format"] == "libsvm" for _, table in opened):  # a part of only zeros shows no pair
            as_libsvm = replace(options, format="libsvm")
            return [open_file(source, as_libsvm) if table.width == 1 else table for source, table in opened]
        if len(opened) > 1 and options.has_header is None and options.layout == "wide":
            return _with_common_header(opened, options)
        return [table for _, table in opened]


def _with_common_header(opened: list[tuple[Source, Table]], options: ReadOptions) -> list[Table]:
    """A short part may have too few rows for its header to stand out, so it follows the others."""
    headers = [table.names for _, table in opened if table.names and table.sample(1)]
    return [
        open_file(source, replace(options, header=True))
        if table.names is None and table.sample()[:1] and table.sample()[0] in headers and source.rereadable
        else table
        for source, table in opened
    ]


def _is_all_bits(table: Table, options: ReadOptions) -> bool:
    """Whether it has rows of bits and at most a label beside them, which can mean nothing else."""
    if options.takes_any_value or options.true or options.false or table.width > 2 or not table.sample():
        return False
    return field_of_bits(table.sample()) == table.width - 1 and (
        table.width == 1 or not table.sample()[-1][0].isdigit()
    )


def planned(given: Input, options: ReadOptions, pool: Pool, is_trial: bool) -> list[Plan]:
    tables = given.tables(options, is_trial)
    if options.layout == "wide" and _is_all_bits(tables[0], options):
        options = replace(options, bits=str(tables[0].width))
        tables = given.tables(options, is_trial)
    plans = [Plan(table, is_trial) for table in tables]
    if options.layout == "long":
        plans = plan_long(plans, options, pool)
    elif options.layout == "lists":
        plans = plan_lists(plans, options, pool)
    elif options.layout == "bits":
        plans = plan_bits(plans, options)
    else:
        plans = plan_wide(plans, options)
        groups = ([plan for plan in group if plan.table.width == group[0].table.width] for group in alike(plans))
        plans[0] = plans[0].doubted(*(doubt for group in groups for doubt in check_start(group, options)))
    for table in (table for plan in plans for table in plan.table.stored()):
        check_merged(table, options)
    return plans
