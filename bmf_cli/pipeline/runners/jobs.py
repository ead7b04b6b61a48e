"""One pass over one part of the input: the unit of work of a stream, and of a cluster."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.control import Watch
from bmf_cli.core.matrix import Block, batched
from bmf_cli.core.settings import Settings
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.assign import Assigner, Totals
from bmf_cli.pipeline.summarize import Summarizer
from bmf_cli.reading.dataset import Census, Part
from bmf_cli.solvers.weighted import WeightedMatrix

BATCH_WORDS = 1 << 18  # enough to be worth a thread, and little enough to keep a stream's memory flat
LEAST_BATCH_ROWS = 16
MOST_BATCH_ROWS = 1 << 15

Emit = Callable[[Block], None]  # takes rows of U


@dataclass
class JobResult:
    """What the rows of a part were, and what became of them: a summary in the first pass, and totals later."""

    census: Census = Census()
    checksum: int = 0
    summary: WeightedMatrix | None = None
    is_complete: bool = True  # the summary is no sample
    totals: Totals | None = None

    def count(self, block: Block) -> Block:
        self.census += Census.of(block)
        for words in (block.matrix.ones, block.matrix.known):
            if words is not None:
                self.checksum = zlib.crc32(words.tobytes(), self.checksum)
        return block


@dataclass(frozen=True)
class Job:
    """It summarizes the part's rows or, given an assigner, assigns them. It can be sent to a worker."""

    part: Part
    number: int
    columns: int
    settings: Settings
    assigner: Assigner | None = None

    def run(self, pool: Pool, watch: Watch, emit: Emit) -> JobResult:
        result = JobResult()
        height = int(np.clip(BATCH_WORDS // bits.words_for(self.columns), LEAST_BATCH_ROWS, MOST_BATCH_ROWS))
        blocks = map(result.count, batched(self.part.blocks(pool), height))
        if self.assigner is not None:
            result.totals = self.assigner.assign_all(blocks, pool, emit, watch)
            return result
        summarizer = Summarizer(self.settings, self.columns, pool, self.number)
        for block in blocks:
            summarizer.add(WeightedMatrix.of(block.matrix))
            watch.advance(block.share, block.matrix.rows)
        result.summary = summarizer.finish(self.part.weight * self.part.fraction)
        result.is_complete = summarizer.is_complete
        return result
