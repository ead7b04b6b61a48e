"""The one table of formats. It imports no container, so the command line can read it at once."""

from typing import NamedTuple

TEXT_OPTIONS = ("encoding", "row_labels", "header", "header_lines", "delimiter")
TABLE_OPTIONS = ("row_labels", "header_lines")
LISTING_FORMATS = ("baskets", "edges", "gmt")  # these name a layout, and leave the container to be recognized


class Format(NamedTuple):
    """Functions are named as module:function, within containers/."""

    name: str  # for --format, and in the report
    opener: str = ""  # from a source and the options to a `Table`; none for what is in memory already
    takes: tuple[str, ...] = ()  # of the options that only some formats take
    magic: tuple[bytes, ...] = ()  # that its files start with
    probe: str = ""  # or else this says, from the first bytes and the options, whether a file is one
    is_text: bool = False  # so it is read as it comes, and needs no copy that can seek
    has_names: bool = False  # of its fields, always
    is_array: bool = False  # of bare numbers, without fields
    blames_suffix: bool = False  # a file that is named so, and is no text either, is refused as a damaged one

    @property
    def takes_text(self) -> bool:
        return "encoding" in self.takes


FORMATS = (
    Format("csv", "text.opening:open_text", TEXT_OPTIONS, is_text=True),
    Format("tsv", "text.opening:open_text", TEXT_OPTIONS, is_text=True),
    Format("parquet", "arrow:open_parquet", TABLE_OPTIONS, (b"PAR1",), has_names=True, blames_suffix=True),
    Format("arrow", "arrow:open_ipc", TABLE_OPTIONS, (b"ARROW1\0", b"FEA1", b"\xff\xff\xff\xff"), has_names=True),
    Format("npy", "numpy_files:open_npy", (), (b"\x93NUMPY",), is_array=True, blames_suffix=True),
    Format("npz", "numpy_files:open_npz", ("key",), (b"PK\x03\x04", b"PK\x05\x06"), is_array=True, blames_suffix=True),
    Format("mtx", "scipy_files:open_market", probe="scipy_files:is_market", is_array=True),
    Format("mat", "scipy_files:open_matlab", ("key",), probe="scipy_files:is_matlab", is_array=True),
    Format("xlsx", "sheets:open_sheet", (*TABLE_OPTIONS, "header", "key")),
    Format("sqlite", "databases:open_sqlite", (*TABLE_OPTIONS, "key"), (b"SQLite format 3\0",), has_names=True),
    Format("h5ad", "annotated:open_h5ad", ("key",), (b"\x89HDF\r\n\x1a\n",), is_array=True),
    Format("biom", "annotated:open_biom", probe="annotated:is_biom", is_array=True),
    Format("delta", "delta:open_delta", TABLE_OPTIONS, has_names=True),
    Format("json", "json_files:open_json", (*TABLE_OPTIONS, "header", "key", "encoding"), probe="json_files:is_json"),
    Format("arff", "arff:open_arff", ("encoding", "row_labels"), probe="arff:is_arff", is_text=True, has_names=True),
    Format("cxt", "contexts:open_context", ("encoding",), probe="contexts:is_context", is_text=True, has_names=True),
    Format("libsvm", "libsvm:open_libsvm", ("encoding",), probe="libsvm:is_libsvm", is_text=True),
    Format("table", takes=TABLE_OPTIONS, has_names=True),
    Format("anndata", takes=("key",)),
    Format("array"),
    Format("sparse"),
)
BY_NAME = {each.name: each for each in FORMATS}
_OF_FILES = [each.name for each in FORMATS if each.opener]
FORMAT_CHOICES = (*_OF_FILES[:2], *LISTING_FORMATS, *_OF_FILES[2:])  # those for delimited text stand together
