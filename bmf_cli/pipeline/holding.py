"""Reading the whole input into memory, unless it would not fit."""

from dataclasses import dataclass

from bmf_cli.control import Pool, Watch
from bmf_cli.formats.dataset import Census, Dataset, transposed
from bmf_cli.machine import usable_memory
from bmf_cli.matrix import Block, join_blocks

BASE_BYTES = 350 << 20  # Python, numba and the working room of a stream
COPIES = 7  # of the packed matrix, at the peak of a solve
ROW_BYTES = 120  # of codes, costs and hashes for each row
LABEL_BYTES = 80


@dataclass(frozen=True)
class Held:
    """The matrix A itself: already transposed, if that was asked for."""

    block: Block
    names: list[str] | None
    census: Census


def hold(dataset: Dataset, pool: Pool, watch: Watch) -> Held | None:
    """None as soon as the rows read so far show that the rest will not fit."""
    room = max(usable_memory() - BASE_BYTES, usable_memory() / 8)
    blocks, census, needed, share = [], Census(), 0, 0.0
    watch.begin("reading")
    for block in dataset.blocks(pool):
        blocks.append(block)
        census, share = census + Census.of(block), share + block.share
        needed += COPIES * block.matrix.nbytes + block.matrix.rows * (ROW_BYTES + LABEL_BYTES * dataset.has_labels)
        watch.advance(block.share, block.matrix.rows)
        if needed > room or needed > max(room * share, room / 50):
            return None
    dataset.check(census)
    whole = join_blocks(blocks)
    return Held(*(transposed(whole, dataset.names) if dataset.options.transpose else (whole, dataset.names)), census)
