"""The summarize step for a stream: merge equal rows, and reduce them to a coreset when too many remain."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.matrix import in_best_form, stack
from bmf_cli.core.settings import Settings
from bmf_cli.core.threads import Pool
from bmf_cli.solvers.base.coreset import Sampling
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sampling import random_stream, sample_size
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.methods import method_of

FAN_IN = 3.5  # coresets' worth of rows that a level holds; more than the distinct rows that need no sample
OVERSAMPLING = 4  # all parts together send this many coresets' worth of rows
LEAST_SHARE = 256  # rows, for each part


class Summarizer:
    """A merge-and-reduce coreset (Har-Peled and Mazumdar, 2004). Each level holds a few summaries of the level below.

    So a row is sampled only a logarithmic number of times. `number` gives each part a random stream of its own.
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
        data = data.in_form(in_best_form) if data.is_sparse else data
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
        """Return the summary, or None if there were no rows. These rows are that `share` of the whole input."""
        pieces = [piece for level in self.levels[::-1] for piece in level]
        if not pieces:
            return None
        usual = self.sampling
        scale = min(max(OVERSAMPLING * share, LEAST_SHARE / usual.size), 1)
        return self._reduced(pieces, Sampling(usual.kind, round(usual.size * scale), usual.threshold * scale))


class Reservoir:
    """A uniform sample by reservoir sampling: each row draws a random key, and the lowest keys are kept.

    The keys travel as `picked`.
    """

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.size = size
        self.rng = rng
        self.pieces: list[WeightedMatrix] = []
        self.highest = 1.0  # key that can still be kept
        self.is_complete = True

    def sample(self) -> WeightedMatrix:
        """Keep only the rows with the lowest keys, and return them."""
        keys = np.concatenate([piece.picked for piece in self.pieces if piece.picked is not None])
        kept = np.sort(np.argsort(keys, kind="stable")[: self.size])
        if len(kept) < len(keys):
            self.is_complete = False
            self.highest = keys[kept].max()
        matrix = stack([piece.matrix for piece in self.pieces]).take_rows(kept)
        self.pieces = [replace(WeightedMatrix.of(matrix), picked=keys[kept])]
        return self.pieces[0]

    def add(self, data: WeightedMatrix) -> None:
        keys = self.rng.random(data.matrix.rows) if data.picked is None else data.picked
        kept = np.flatnonzero(keys <= self.highest)
        self.pieces.append(replace(data.take_rows(kept), picked=keys[kept]))
        if sum(piece.matrix.rows for piece in self.pieces) > 2 * self.size:
            self.sample()

    def finish(self, share: float | None = None) -> WeightedMatrix | None:
        """Return the sample.

        A part passes its `share` and keeps its keys. The whole input passes none, and has its equal rows merged.
        """
        if not self.pieces:
            return None
        sample = self.sample()
        return sample if share is not None else WeightedMatrix.of(sample.matrix).merge_rows()[0]


def summarizer_for(
    settings: Settings, columns: int, is_sparse: bool, pool: Pool, number: int
) -> Summarizer | Reservoir:
    if method_of(settings).samples_evenly:
        return Reservoir(
            int(sample_size(settings, columns, is_sparse)), random_stream(settings.seed, "summary", number)
        )
    return Summarizer(settings, columns, pool, number)
