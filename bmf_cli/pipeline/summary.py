"""The summarize step for rows that pass by: merge equal rows, and reduce to a coreset when too many remain."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli import bits
from bmf_cli.control import Pool
from bmf_cli.formats.dataset import Census, Part
from bmf_cli.matrix import BitMatrix, Block, batched
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.coreset import Sampling
from bmf_cli.solvers.weighted import WeightedMatrix

BATCH_WORDS = 1 << 18
FAN_IN = 3.5  # coresets' worth of rows that a level holds; more than the distinct rows that need no sample
OVERSAMPLING = 4  # all parts together send this many coresets' worth of rows
LEAST_SHARE = 256  # rows, for each part


class Reading:
    """A part's rows in batches of a fixed height, counted and checksummed as they pass."""

    def __init__(self, part: Part, columns: int, pool: Pool) -> None:
        self.blocks = batched(part.blocks(pool), int(np.clip(BATCH_WORDS // bits.words_for(columns), 16, 1 << 15)))
        self.census, self.checksum = Census(), 0

    def __iter__(self) -> Iterator[Block]:
        for block in self.blocks:
            self.census += Census.of(block)
            for words in (block.matrix.ones, block.matrix.known):
                self.checksum = self.checksum if words is None else zlib.crc32(words.tobytes(), self.checksum)
            yield block


@dataclass(frozen=True)
class Summary:
    data: WeightedMatrix | None  # None for no rows
    is_complete: bool  # no sample was taken


class Summarizer:
    """Merge and reduce. Each level holds the rows of a few summaries of the level below, so a row is sampled
    only a logarithmic number of times."""

    def __init__(self, settings: Settings, columns: int, pool: Pool, number: int) -> None:
        self.settings, self.pool = settings, pool
        self.sampling = Sampling.of(settings, columns)
        self.rng = np.random.default_rng([settings.seed, 2, number])
        self.levels: list[list[WeightedMatrix]] = []
        self.is_complete = True

    def _reduced(self, pieces: list[WeightedMatrix], sampling: Sampling) -> WeightedMatrix:
        weights = np.concatenate([piece.row_weights for piece in pieces])
        data, _ = WeightedMatrix.of(BitMatrix.stack([piece.matrix for piece in pieces]), weights).merge_rows()
        sample = sampling.rows(Problem(data, self.settings.rank, self.settings.objective, self.pool), self.rng)
        self.is_complete &= sample.data is data
        return WeightedMatrix.of(sample.data.matrix, sample.data.row_weights)  # without the layouts that it cached

    def add(self, data: WeightedMatrix, level: int = 0) -> None:
        if level == len(self.levels):
            self.levels.append([])
        pieces, size = self.levels[level], self.sampling.size
        pieces.append(data)
        if sum(piece.matrix.rows for piece in pieces) >= FAN_IN * size:
            self.levels[level] = []
            self.add(self._reduced(pieces, self.sampling), level + 1)

    def add_summaries(self, summaries: Iterable[Summary]) -> None:
        for summary in summaries:
            self.is_complete &= summary.is_complete
            if summary.data:
                self.add(summary.data)

    def finish(self, share: float = 1.0) -> Summary:
        """`share` is that of the whole input which these rows are."""
        pieces = [piece for level in self.levels[::-1] for piece in level]
        scale = min(max(OVERSAMPLING * share, LEAST_SHARE / self.sampling.size), 1)
        sampling = replace(
            self.sampling, size=round(self.sampling.size * scale), threshold=self.sampling.threshold * scale
        )
        data = self._reduced(pieces, sampling) if pieces else None
        return Summary(data, self.is_complete)
