"""Neighbourhood measures on [ray, gate] arrays. Rays wrap around north; gates do not."""

import numpy as np

from meltwatch.radar import Floats, Mask


def texture(values: Floats, period: float | None = None) -> Floats:
    """Root-mean-square difference from the valid ones of a gate's four neighbours; NaN where it has none."""
    total = np.zeros_like(values)
    count = np.zeros(values.shape, np.uint8)
    squares, valid = _squares(values[:, 1:] - values[:, :-1], period)
    for side in (np.s_[:, 1:], np.s_[:, :-1]):
        total[side] += squares
        count[side] += valid
    squares, valid = _squares(values - np.roll(values, -1, axis=0), period)
    for rays, differences in ((np.s_[:], np.s_[:]), (np.s_[1:], np.s_[:-1]), (np.s_[:1], np.s_[-1:])):
        total[rays] += squares[differences]
        count[rays] += valid[differences]
    with np.errstate(invalid="ignore"):
        total /= count
    return np.sqrt(total, out=total)


def despeckle(mask: Mask) -> Mask:
    """Keep the gates with at least three of their eight neighbours set."""
    own = mask.view(np.uint8)
    across = own + np.roll(own, 1, axis=0) + np.roll(own, -1, axis=0)
    around = across.copy()
    around[:, 1:] += across[:, :-1]
    around[:, :-1] += across[:, 1:]
    return mask & (around > 3)


def _squares(difference: Floats, period: float | None) -> tuple[Floats, Mask]:
    if period is not None:
        turns = np.rint(difference * (1 / period))
        turns *= period
        difference -= turns
    valid = ~np.isnan(difference)
    difference *= difference
    return np.fmax(difference, 0, out=difference), valid
