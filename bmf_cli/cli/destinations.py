"""Where output goes, checked before any work is done."""

from collections.abc import Sequence
from pathlib import Path

from bmf_cli.core.errors import InputError

STANDARD_OUTPUT = 1
DATA_FORMATS = ("csv", "parquet", "npy", "npz")
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")


def stem_of(given: str) -> str:
    path = Path(given).absolute()
    if path.suffix in PACKED_SUFFIXES:
        path = path.with_suffix("")
    return "stdin" if given == "-" else path.stem.lstrip("-") or "matrix"


def default_folder(inputs: Sequence[str], *parts: str) -> Path:
    """In the current folder, as in votes-boolean-k5."""
    return Path("-".join([stem_of(inputs[0]), *parts]))


def checked_file(path: Path | None, inputs: Sequence[str | Path] = ()) -> Path | None:
    """None stands for standard output."""
    from bmf_cli.storage.atomic import check_writable, own_descriptor

    if path is None or str(path) == "-" or own_descriptor(path) == STANDARD_OUTPUT:
        return None
    if own_descriptor(path) is not None:
        return path
    if not path.exists() or path.is_file() or path.is_dir():
        check_writable(path.resolve().parent, [path.resolve().name], inputs)
    return path


def format_of(path: Path | None, named: str | None) -> str:
    suffix = path.suffix.lower() if path else ""
    if named is None and suffix in (*PACKED_SUFFIXES, ".tsv", ".xlsx", ".mtx", ".mat"):
        raise InputError(f"bmf does not write {suffix} files. End -o in one of .{', .'.join(DATA_FORMATS)}.")
    return named or (suffix[1:] if suffix[1:] in DATA_FORMATS else "csv")
