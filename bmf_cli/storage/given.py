"""The one way to take in factors that exist already: a result, or plain files that anybody may have written."""

import os
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import Ambiguity, InputError, listing, quote, require
from bmf_cli.core.factorization import NUMBERED_FACTOR, Factorization, Report, factor_names
from bmf_cli.core.names import laid_out
from bmf_cli.reading.containers.numpy_files import npz_members
from bmf_cli.reading.inputs import Input
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source
from bmf_cli.reading.spellings import Spellings
from bmf_cli.reading.values import natural_key, number_in
from bmf_cli.storage.atomic import checksum_of
from bmf_cli.storage.file_names import FACTOR_FILES, REPORT, SWEEP_REPORT, U_PAIR_FILES, V_PAIR_FILES
from bmf_cli.storage.load import load, read_factor, read_texts

FACTOR_HEADING = re.compile(r"(factor|role)([ _]?(name|id))?", re.IGNORECASE)
# In a folder, the files of U and of V for each output format.
PLAIN_FILES = [
    FACTOR_FILES["csv"],
    FACTOR_FILES["parquet"],
    FACTOR_FILES["npz"] * 2,
    (U_PAIR_FILES[0], V_PAIR_FILES[0]),
]
LINE_FILES = dict([U_PAIR_FILES, V_PAIR_FILES])
BAD_CELL = " is not 0 or 1."


def _first_records(path: Any) -> list[list[str]]:
    """The first records of a file of text, with its header. For any other input, the list is empty."""
    with suppress(InputError):
        table = Input.of(path).tables(ReadOptions(long=("1", "2"), as_is=True))[0]
        return [table.names, *table.sample] if table.names else table.sample
    return []


def _from_pairs(path: Any, header: list[str], is_v: bool) -> Block:
    """A header that says which field has the factors is believed. Otherwise they stand as in our own files."""
    marked = [field for field, heading in enumerate(header) if FACTOR_HEADING.fullmatch(heading)]
    factor_field = marked[0] if len(marked) == 1 else int(not is_v)
    fields = str(2 - factor_field), str(1 + factor_field)
    options = ReadOptions(long=fields, header=True if marked else None, as_is=True)
    try:
        block = read_factor(path, False, options)
    except Ambiguity:
        own = "factor,column" if is_v else "row,factor"
        raise InputError(f"The first line of {path} could be a header or a pair. Make it {own}.") from None
    names = block.names or []
    if all(map(NUMBERED_FACTOR.fullmatch, names)):
        block = laid_out(block.transposed(), sorted(names, key=natural_key)).transposed()
    return _with_all_lines(block, path)


def _with_all_lines(block: Block, path: Any) -> Block:
    """The list of lines beside our own pairs gives their order, and those that have no factor."""
    lines = (
        Path(path).with_name(LINE_FILES.get(Path(path).name, REPORT)) if isinstance(path, str | os.PathLike) else None
    )
    if lines is None or lines.name == REPORT or not lines.is_file():
        return block
    options = ReadOptions(format="csv", delimiter=",", header=True, row_labels=True, threshold=0, as_is=True)
    listed = read_factor(lines, False, options).labels or []
    labels = Spellings(False, listed).of(block.labels or ())  # the names of pairs have been trimmed
    return laid_out(replace(block, labels=labels), list(dict.fromkeys([*listed, *labels])))


def _from_archive(path: Any, members: list[str], is_v: bool) -> Block:
    def texts(member: str) -> list[str] | None:
        return read_texts(path, member) if member in members else None

    matrix = read_factor(path, is_v, ReadOptions(key="UV"[is_v])).matrix
    labels, names = texts("column_names" if is_v else "row_labels"), texts("factor_names")
    is_sound = (
        len(labels or range(matrix.rows)) == matrix.rows and len(names or range(matrix.columns)) == matrix.columns
    )
    require(is_sound, f"{path} has names that do not fit the shape of its factors. Save it again.")
    return Block(matrix, labels, names=names)


def read_side(path: Any, is_v: bool) -> Block:
    """U or V transposed, from a table, an array or pairs. Its `names` are those of the factors."""
    is_file = isinstance(path, str | os.PathLike) and Path(path).is_file()
    if is_file and zipfile.is_zipfile(path) and {"U", "V"} <= {*(members := npz_members(Source(str(path))))}:
        return _from_archive(path, members, is_v)
    records = _first_records(path) if is_file or hasattr(path, "columns") else []
    has_two_fields = bool(records) and all(len(record) == 2 for record in records)
    is_ours = has_two_fields and records[0] in (["factor", "column"], ["row", "factor"])
    if is_ours or (has_two_fields and any(cell and number_in(cell) not in (0, 1) for _, cell in records[1:])):
        with suppress(InputError):  # a table of one column has two fields too, and its cells may be words
            return _from_pairs(path, records[0], is_v) if is_ours else read_factor(path, is_v, ReadOptions())
        return _from_pairs(path, records[0], is_v)
    has_factor_names = is_v and bool(records) and records[0][:1] == ["factor"]  # even if they are numbers
    try:
        return read_factor(path, is_v, ReadOptions(row_labels=has_factor_names or None))
    except Ambiguity as error:
        place, is_bad_cell, _ = str(error).partition(BAD_CELL)
        if not is_bad_cell:
            raise
        raise InputError(f"{place}{BAD_CELL} Factors must be 0 or 1 throughout, so round real ones first.") from None


def _in_order_of(v: Block, u: Block, u_name: str, v_name: str) -> tuple[Block, Block]:
    """Return V and U with the same factors in the same places. A factor that one side lacks is empty there."""
    if u.names is None or v.names is None or u.names == v.names or {*u.names}.isdisjoint(v.names):
        require(
            u.matrix.columns == v.matrix.columns,
            f"{u_name} has {u.matrix.columns} columns and {v_name} has {v.matrix.columns} rows. "
            "Give U as rows x k and V as k x columns.",
        )
        return v, u
    only_u, only_v = (
        listing(list(map(quote, sorted({*own} - {*other}))), 3)
        for own, other in ((u.names, v.names), (v.names, u.names))
    )
    require(
        not (only_u and only_v),
        f"Only {u_name} has the factor {only_u}, and only {v_name} has {only_v}. Give a factor the same name in both.",
    )
    require(len({*u.names}) == len(u.names), f"{u_name} has two factors of one name. Rename one.")
    names = list(dict.fromkeys(v.names + u.names))
    return laid_out(v.transposed(), names).transposed(), laid_out(u.transposed(), names).transposed()


def read_plain(u_path: Any, v_path: Any) -> Factorization:
    """Read plain factors, which may lack a U. Their report has only what the files show."""
    v = read_side(v_path, is_v=True)
    require(len({*(v.names or ())}) == len(v.names or ()), f"{v_path} has two factors of one name. Rename one.")
    u = None
    if u_path is not None:
        v, u = _in_order_of(v, read_side(u_path, is_v=False), str(u_path), str(v_path))
    rank = v.matrix.columns
    facts: Report = {"rows": u.matrix.rows if u else 0, "columns": v.matrix.rows, "transposed": False, "label_name": ""}
    report: Report = {"command": None, "seed": 0, "rank": rank, "rank_requested": rank, "cost": None, "input": facts}
    report["has_factor_names"] = v.names is not None
    report["factors"] = [{"name": name, "cost_without": None} for name in v.names or factor_names(rank)]
    return Factorization([replace(u, names=None)] if u else [], [replace(v, names=None)], report)


def plain_files(folder: Path) -> tuple[Path | None, Path]:
    """U, if it is there, and V."""
    found = [(folder / u, folder / v) for u, v in PLAIN_FILES if (folder / v).is_file()]
    advice = (
        "Name one of the sweep's run folders."
        if (folder / SWEEP_REPORT).is_file()
        else "Name a folder that a run of bmf wrote, or one with V.csv or V.pairs.csv."
    )
    require(found, f"{folder} holds no {REPORT}. {advice}")
    require(
        len(found) == 1, f"{folder} holds {' and '.join(v.name for _, v in found)}. Leave the factors in one format."
    )
    u, v = found[0]
    return u if u.is_file() else None, v


def has_report(path: Path) -> bool:
    return (path / REPORT).is_file() or (path.name == REPORT and path.is_file())


def plain_checksums(given: Any) -> dict[Path, str]:
    """The checksum of each file in a folder of plain factors. For anything else, the result is empty."""
    if not isinstance(given, str | os.PathLike) or not os.path.isdir(given) or has_report(Path(given)):
        return {}
    files = list(filter(None, plain_files(Path(given).resolve())))
    files += [path.with_name(LINE_FILES[path.name]) for path in files if path.name in LINE_FILES]
    return {path: checksum_of(path) for path in files if path.is_file()}


def factor_files_among(givens: Iterable[Any]) -> list[str]:
    """The given factors that are named as single files, and not as a folder or a result."""
    paths = (Path(given) for given in givens if isinstance(given, str | os.PathLike))
    return [str(path) for path in paths if path.is_file() and not has_report(path)]


def read_given(given: Any) -> Factorization:
    """Read factors from a result, its folder, a folder of factor files, or a file or an array that holds V alone."""
    if isinstance(given, Factorization):
        return given
    if not isinstance(given, str | os.PathLike):
        return read_plain(None, given)
    path = Path(given)
    if has_report(path):
        return load(path)
    if path.is_dir():
        return read_plain(*plain_files(path))
    return read_plain(given if path.name in FACTOR_FILES["npz"] else None, given)
