"""The summarize step for rows that pass by: merge equal rows, and reduce to a coreset when too many remain."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.matrix import handiest, stack
from bmf_cli.core.seeds import random_stream
from bmf_cli.core.settings import Settings
from bmf_cli.core.threads import Pool
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.even_samples import sample_size
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.methods import method_of

FAN_IN = 3.5  # coresets' worth of rows that a level holds; more than the distinct rows that need no sample
OVERSAMPLING = 4  # all parts together send this many coresets' worth of rows
LEAST_SHARE = 256  # rows, for each part


class Summarizer:
    """Merge and reduce: each level holds the rows of a few summaries of the level below.

    So a row is sampled only a logarithmic number of times. `number` tells the parts' random streams apart.
    """

    def __init__(self, settings: Settings, columns: int, pool: Pool, number: int) -> None:
        self.settings = settings
        self.pool = pool
        self.sampling = Sampling.of(settings, columns)
        self.rng = random_stream(settings.seed, "summary", number)
        self.levels: list[list[WeightedMatrix]] = []
        self.is_complete = True  # no sample has been taken

    def _reduced(self, pieces: list[WeightedMatrix], sampling: Sampling) -> WeightedMatrix:
        weights = np.concatenate([piece.row_weights for piece in pieces])
        data, _ = WeightedMatrix.of(stack([piece.matrix for piece in pieces]), weights).merge_rows()
        data = data.in_form(handiest) if data.is_sparse else data
        coreset = sampling.rows(Problem(data, self.settings.given_rank, self.settings.objective, self.pool), self.rng)
        self.is_complete &= coreset is data
        return WeightedMatrix.of(coreset.matrix, coreset.row_weights)  # without the layouts that it cached

    def add(self, data: WeightedMatrix, level: int = 0) -> None:
        if level == len(self.levels):
            self.levels.append([])
        pieces = self.levels[level]
        pieces.append(data)
        if sum(piece.matrix.rows for piece in pieces) >= FAN_IN * self.sampling.size:
            self.levels[level] = []
            self.add(self._reduced(pieces, self.sampling), level + 1)

    def finish(self, share: float = 1.0) -> WeightedMatrix | None:
        """The summary, or None if there were no rows. `share` is that of the whole input which these rows are."""
        pieces = [piece for level in self.levels[::-1] for piece in level]
        if not pieces:
            return None
        usual = self.sampling
        scale = min(max(OVERSAMPLING * share, LEAST_SHARE / usual.size), 1)
        return self._reduced(pieces, Sampling(usual.kind, round(usual.size * scale), usual.threshold * scale))


class Reservoir:
    """The same for an even sample: each row draws a lot, and the lowest are kept. Lots travel as `picked`."""

    def __init__(self, settings: Settings, columns: int, is_sparse: bool, number: int) -> None:
        self.size = int(sample_size(settings, columns, is_sparse))
        self.rng = random_stream(settings.seed, "summary", number)
        self.pieces: list[WeightedMatrix] = []
        self.highest = 1.0  # lot that can still be kept
        self.is_complete = True

    def _keep_lowest(self) -> WeightedMatrix:
        lots = np.concatenate([piece.picked for piece in self.pieces if piece.picked is not None])
        kept = np.sort(np.argsort(lots, kind="stable")[: self.size])
        if len(kept) < len(lots):
            self.is_complete = False
            self.highest = lots[kept].max()
        matrix = stack([piece.matrix for piece in self.pieces]).take_rows(kept)
        self.pieces = [replace(WeightedMatrix.of(matrix), picked=lots[kept])]
        return self.pieces[0]

    def add(self, data: WeightedMatrix) -> None:
        lots = self.rng.random(data.matrix.rows) if data.picked is None else data.picked
        kept = np.flatnonzero(lots <= self.highest)
        self.pieces.append(replace(data.take_rows(kept), picked=lots[kept]))
        if sum(piece.matrix.rows for piece in self.pieces) > 2 * self.size:
            self._keep_lowest()

    def finish(self, share: float | None = None) -> WeightedMatrix | None:
        """A part gives its `share`, and keeps its lots. The whole has its equal rows merged."""
        if not self.pieces:
            return None
        sample = self._keep_lowest()
        return sample if share is not None else WeightedMatrix.of(sample.matrix).merge_rows()[0]


def summarizer_for(
    settings: Settings, columns: int, is_sparse: bool, pool: Pool, number: int
) -> Summarizer | Reservoir:
    if method_of(settings).samples_evenly:
        return Reservoir(settings, columns, is_sparse, number)
    return Summarizer(settings, columns, pool, number)
