"""Reading a result folder back."""

import json
from pathlib import Path
from typing import Any

from bmf_cli.core.blocks import Block, join_blocks
from bmf_cli.core.errors import InputError, listing, require
from bmf_cli.core.factorization import Factorization, Report, has_own_names, is_named
from bmf_cli.core.locks import read_between_writes
from bmf_cli.core.objective import Objective
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.containers.numpy_files import npz_members, read_member
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.sources import Source, blaming
from bmf_cli.storage.atomic import checksum_of
from bmf_cli.storage.file_names import FACTOR_FILES, REPORT, SWEEP_REPORT
from bmf_cli.storage.pairs import read_pairs
from bmf_cli.storage.tables import LENGTHS_SUFFIX
from bmf_cli.storage.upgrade import upgraded
from bmf_cli.version import SCHEMA_VERSION

REPORT_KEYS = {
    *("command", "product", "p", "rank", "rank_requested"),
    *("cost", "wrong_cells", "options", "factors", "seconds"),
}
SWEEP_KEYS = {"complete", "select", "input", "runs"}
INPUT_KEYS = {"rows", "columns", "ones", "missing", "has_row_labels", "has_column_names", "transposed", "categories"}


def result_folder(path: Path) -> Path:
    """A result may be named by its folder or by its report."""
    folder = path.parent if path.name == REPORT and path.is_file() else path
    is_sweep = (folder / SWEEP_REPORT).is_file()
    advice = "Name one of the sweep's run folders." if is_sweep else "Name a folder that a run of bmf wrote."
    require((folder / REPORT).is_file(), f"{folder} holds no {REPORT}. {advice}")
    return folder


def _read_json(path: Path) -> Report:
    report = json.loads(path.read_bytes())
    require(
        report["schema_version"] <= SCHEMA_VERSION,
        f"{path} was written by bmf {report['version']}, in a newer form than this one reads. Upgrade bmf.",
    )
    return report


def _require_keys(lacking: set[str]) -> None:
    if lacking:
        raise ValueError(f"it lacks {listing(sorted(lacking))}")


def read_sweep(folder: Path) -> Report | None:
    if not (folder / SWEEP_REPORT).is_file():
        return None
    with blaming(str(folder / SWEEP_REPORT), "report"):
        report = _read_json(folder / SWEEP_REPORT)
        _require_keys(SWEEP_KEYS - report.keys())
        return upgraded(report)


def read_report(folder: Path) -> Report:
    with blaming(str(folder / REPORT), "report"):
        report = _read_json(folder / REPORT)
        _require_keys((REPORT_KEYS - report.keys()) | (INPUT_KEYS - report["input"].keys()))
        if set(report["files"]) not in map(set, FACTOR_FILES.values()):
            raise ValueError("it names no factor files")
        Objective.of_report(report)
        has_own_names(report)  # every factor has a name
        return upgraded(report)


def altered_files(folder: Path, report: Report) -> list[str]:
    """The factor files that are gone, or differ from what the report vouches for."""
    with blaming(str(folder)):
        return [
            name
            for name, checksum in report["files"].items()
            if not (folder / name).is_file() or checksum != checksum_of(folder / name)
        ]


def read_factor(path: Any, is_v: bool, options: ReadOptions) -> Block:
    """U, or V transposed, from a file in any format or from an array. Its `names` are those of the factors."""
    try:
        dataset = Dataset.open(path, options, SERIAL)
        blocks = [block.shrunk() for block in dataset.blocks(SERIAL)]
    except InputError as error:
        error.attempt = None  # no option would apply to this file
        raise
    require(blocks, f"{dataset.name} has no rows. Name a file of factors.")
    block = join_blocks(blocks, dataset.names)
    require(not block.matrix.has_missing, f"{dataset.name} has missing cells. Factors must be 0 or 1 throughout.")
    return (block.transposed() if is_v else block).shrunk()


def read_texts(path: Any, member: str) -> list[str]:
    """Names from an NPZ file."""
    source = Source(str(path))
    texts = list(map(str, read_member(source, member)))
    if member + LENGTHS_SUFFIX not in npz_members(source):
        return texts
    lengths = read_member(source, member + LENGTHS_SUFFIX).tolist()
    return [text.ljust(length, "\0") for text, length in zip(texts, lengths, strict=False)]


def _read_side(folder: Path, report: Report, is_v: bool) -> Block:
    files = sorted(report["files"])
    path = folder / (files[-1] if is_v else files[0])
    member = "column_names" if is_v else "row_labels"
    named = is_named(report)
    if path.name in FACTOR_FILES["pairs"]:
        block = read_pairs(folder, [factor["name"] for factor in report["factors"]], is_v)
    else:
        options = {
            ".csv": ReadOptions(format="csv", delimiter=",", header=named, row_labels=named, is_verbatim=True),
            ".parquet": ReadOptions(format="parquet", row_labels=named),
            ".npz": ReadOptions(format="npz", key="UV"[is_v]),
        }[path.suffix]
        block = read_factor(path, is_v, options)
    shape = report["input"]["columns" if is_v else "rows"], report["rank"]
    require((block.matrix.rows, block.matrix.columns) == shape, f"{path} has another shape than its report says.")
    if not report["input"][f"has_{member}"]:
        return Block(block.matrix)
    return Block(block.matrix, block.labels or read_texts(path, member))


def read_factors(folder: Path, report: Report) -> Factorization:
    return Factorization([_read_side(folder, report, False)], [_read_side(folder, report, True)], report)


def load(folder: Path) -> Factorization:
    """The result in a folder, which must be whole."""
    folder = result_folder(folder)

    def read() -> Factorization:
        report = read_report(folder)
        if altered := altered_files(folder, report):
            raise InputError(
                f"{folder}: {listing(altered)} does not match the checksum in {REPORT}. If you edited the "
                f"factors, move {REPORT} out of the folder: they are then read as plain files. If a run was "
                "killed while it wrote, run it again."
            )
        return read_factors(folder, report)

    return read_between_writes(folder / REPORT, read)
