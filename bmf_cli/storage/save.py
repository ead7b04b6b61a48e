"""Writing a result folder: the factors, then the report that vouches for them."""

import functools
import json
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block, batched
from bmf_cli.core.errors import require, require_choice
from bmf_cli.core.factorization import Factorization, Report, has_own_names, labels_of
from bmf_cli.core.settings import OUTPUT_FORMATS
from bmf_cli.reading.base.label_escapes import escape_all
from bmf_cli.storage.atomic import Write, check_writable, checksum_of, delivering
from bmf_cli.storage.pairs import U_FILES, V_FILES, write_counts, write_pairs
from bmf_cli.storage.tables import (
    Archive,
    Rows,
    Table,
    csv_line,
    digit_lines,
    json_bytes,
    write_csv,
    write_npy,
    write_parquet,
)

REPORT = "report.json"
FACTOR_FILES = {
    "csv": ("U.csv", "V.csv"),
    "parquet": ("U.parquet", "V.parquet"),
    "npz": ("factors.npz",),
    "pairs": (*U_FILES, *V_FILES),
}
ALL_FACTOR_FILES = tuple(name for names in FACTOR_FILES.values() for name in names)
BATCH_ROWS = 1 << 16
V_CELLS = 1 << 24  # of V that are unpacked at once
PARQUET_GROUP_ROWS = 256  # of V; with fewer, the description of its many columns would outweigh their cells


def _label_lists(blocks: Iterable[Block]) -> Iterator[list[str]]:
    return (labels for _, labels in labels_of(blocks, BATCH_ROWS))


def label_heading(report: Report) -> str:
    return "" if report["input"]["transposed"] else report["input"]["label_name"]


def u_table(result: Factorization, named: bool) -> Table:
    rank = result.report["rank"]
    height = max(min(BATCH_ROWS, bits.BLOCK_CELLS // rank), 1)

    def blocks() -> Iterator[Rows]:
        if named:
            return ((block.matrix.cells(), labels) for block, labels in labels_of(result.rows, height))
        return ((block.matrix.cells(), None) for block in batched(result.rows, height))

    shape = result.report["input"]["rows"], rank
    if named:
        return Table(shape, blocks, result.factor_names, label_heading(result.report))
    return Table(shape, blocks)


def _v_rows(result: Factorization) -> Iterator[Iterable[Array]]:
    """Each row of V in pieces: after a transposed stream, V is as long as the input."""
    for span in bits.spans(result.report["rank"], V_CELLS // result.report["input"]["columns"]):
        factors = np.arange(span.start, span.stop)
        pieces = (block.matrix.take_columns(factors).transposed().cells() for block in result.columns)
        yield from [pieces] if len(factors) == 1 else ([row[None]] for row in np.hstack(list(pieces)))


def _write_joined(stream: IO[bytes], lines: Iterable[bytes]) -> None:
    for number, line in enumerate(lines):
        if number:
            stream.write(b",")
        stream.write(line.removesuffix(b"\n"))
    stream.write(b"\n")


def _write_v_csv(stream: IO[bytes], result: Factorization) -> None:
    if result.is_named:
        stream.write(b",")
        _write_joined(stream, map(csv_line, _label_lists(result.columns)))
    for name, pieces in zip(escape_all(result.factor_names), _v_rows(result), strict=True):
        if result.is_named:
            stream.write(f"{name},".encode(errors="backslashreplace"))
        _write_joined(stream, (digit_lines(piece).tobytes() for piece in pieces))


def _write_v_parquet(stream: IO[bytes], result: Factorization) -> None:
    v = result.v_transposed.matrix.transposed()
    groups = list(Block(v, result.factor_names if result.is_named else None).split(PARQUET_GROUP_ROWS))

    def blocks() -> Iterator[Rows]:
        return ((group.matrix.cells(), group.labels) for group in groups)

    label_name = "factor" if result.is_named else None
    write_parquet(stream, Table((v.rows, v.columns), blocks, result.v_transposed.labels, label_name))


def _write_archive(stream: IO[bytes], result: Factorization) -> None:
    archive = Archive(stream)
    rank = result.report["rank"]
    facts = result.report["input"]

    def v_pieces() -> Iterator[Rows]:
        return ((piece, None) for pieces in _v_rows(result) for piece in pieces)

    with archive.zip:
        for name, table in (("U", u_table(result, False)), ("V", Table((rank, facts["columns"]), v_pieces))):
            with archive.member(name) as member:
                write_npy(member, table)
        for name, blocks in (("row_labels", result.rows), ("column_names", result.columns)):
            if facts[f"has_{name}"]:
                archive.add_texts(name, functools.partial(_label_lists, blocks))
        if has_own_names(result.report):
            archive.add_texts("factor_names", lambda: iter([result.factor_names]))


def _writers(result: Factorization, output_format: str) -> list[Write]:
    if output_format == "pairs":
        return [
            functools.partial(write, blocks=blocks, is_v=is_v)
            for is_v, blocks in ((False, result.rows), (True, result.columns))
            for write in (functools.partial(write_pairs, names=result.factor_names), write_counts)
        ]
    u = u_table(result, result.is_named)
    if output_format == "csv":
        return [lambda stream: write_csv(stream, u), lambda stream: _write_v_csv(stream, result)]
    if output_format == "parquet":
        u = Table(u.shape, u.blocks, result.factor_names, u.label_name)
        return [lambda stream: write_parquet(stream, u), lambda stream: _write_v_parquet(stream, result)]
    return [lambda stream: _write_archive(stream, result)]


def _earlier_files(folder: Path) -> dict[str, str]:
    """The factor files that the report in a folder names, with their checksums."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        files = json.loads((folder / REPORT).read_bytes())["files"]
        return {name: checksum for name, checksum in files.items() if name in ALL_FACTOR_FILES}
    return {}


def check_destination(folder: Path, output_format: str, inputs: Iterable[str | Path] = ()) -> None:
    require_choice("--output-format", output_format, OUTPUT_FORMATS)
    earlier = _earlier_files(folder)
    check_writable(folder, [*FACTOR_FILES[output_format], *earlier, REPORT], list(inputs))
    require(
        not (folder / REPORT).exists() or earlier or _is_damaged(folder / REPORT),
        f"{folder / REPORT} is not a report of bmf, and would be overwritten. Choose another place with -o.",
    )


def _is_damaged(report: Path) -> bool:
    with suppress(OSError, ValueError):
        return "schema_version" in json.loads(report.read_bytes())
    return True


def save(result: Factorization, folder: Path, output_format: str) -> Report:
    """Returns the report as it was written."""
    started = time.perf_counter()
    with delivering(folder) as delivery:
        delivery.model = REPORT
        writers = zip(FACTOR_FILES[output_format], _writers(result, output_format), strict=True)
        files = {name: f"sha256:{delivery.add(name, write)}" for name, write in writers}
        others = [name for name in ALL_FACTOR_FILES if name not in files and (folder / name).exists()]
        earlier = _earlier_files(folder) if others else {}  # a long report takes seconds to parse
        for name in others:
            with suppress(OSError):
                if name in earlier and earlier[name] == f"sha256:{checksum_of(folder / name)}":
                    delivery.obsolete.append(name)
        spent = time.perf_counter() - started
        seconds = result.report["seconds"]
        seconds = seconds | {"write": round(spent, 4), "total": round(seconds["total"] - seconds["write"] + spent, 4)}
        report = result.report | {"seconds": seconds, "output": str(folder), "files": files}
        delivery.add(REPORT, lambda stream: stream.write(json_bytes(report)))
    return report
