"""The scores of a grid search, whichever the method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from meltwatch.radar import Floats


@dataclass(frozen=True, eq=False)
class ScoreGrid:
    """How well each candidate does, [top, thickness]. NaN where it could not be compared."""

    tops_m: Floats
    thicknesses_m: Floats
    score: Floats

    def best_near(self, middle_m: float, within_m: float) -> tuple[float, float] | None:
        """(top, thickness) of the best candidate whose middle is near this height."""
        near = np.abs(self.tops_m[:, None] - self.thicknesses_m / 2 - middle_m) <= within_m
        return next(ScoreGrid(self.tops_m, self.thicknesses_m, np.where(near, self.score, 0)).peaks(), None)

    def peaks(self, apart_m: float = 500.0) -> Iterator[tuple[float, float]]:
        """(top, thickness) of the best candidates, best first, no two of them the same layer."""
        score = np.fmax(self.score, 0)
        middles_m = self.tops_m[:, None] - self.thicknesses_m / 2
        while score.max() > 0:
            row, column = np.unravel_index(np.argmax(score), score.shape)
            yield float(self.tops_m[row]), float(self.thicknesses_m[column])
            score[np.abs(middles_m - middles_m[row, column]) < apart_m + self.thicknesses_m[column] / 2] = 0
