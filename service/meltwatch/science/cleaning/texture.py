"""Neighbourhood measures on [ray, gate] arrays. Rays wrap around north; gates do not."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask, zero_nans


def texture(values: Floats, period: float | None = None) -> Floats:
    """Root-mean-square difference from the valid ones of a gate's four neighbours; NaN where it has none."""
    steps = np.empty((2, *values.shape), np.float32)  # to the next gate, and to the next ray
    flat = values.reshape(-1)
    np.subtract(flat[1:], flat[:-1], out=steps[0].reshape(-1)[:-1])
    steps[0, :, -1:] = np.nan
    np.subtract(values[1:], values[:-1], out=steps[1, :-1])
    steps[1, -1] = values[0] - values[-1]
    if period is not None:
        turns = steps * np.float32(1 / period)
        np.rint(turns, out=turns)
        turns *= period
        steps -= turns
    steps *= steps
    count = _both_ways(zero_nans(steps).view(np.uint8))
    total: Floats = _both_ways(steps)
    with np.errstate(invalid="ignore"):
        total /= count
    np.sqrt(total, out=total)
    return total


def despeckle(mask: Mask) -> Mask:
    """Keep the gates with at least three of their eight neighbours set."""
    own = mask.view(np.uint8)
    wrapped = np.concatenate([own[-1:], own, own[:1]])
    across = own + wrapped[:-2] + wrapped[2:]
    around = across.copy()
    around[:, 1:] += across[:, :-1]
    around[:, :-1] += across[:, 1:]
    kept: Mask = mask & (around > 3)
    return kept


def _both_ways(steps: NDArray[Any]) -> NDArray[Any]:
    """For each gate, the sum of the two steps that leave it and the two that reach it."""
    along, across = steps
    total: NDArray[Any] = along + across
    total.reshape(-1)[1:] += along.reshape(-1)[:-1]  # a ray's last step is zero, so none reaches the next ray
    total[1:] += across[:-1]
    total[0] += across[-1]
    return total
