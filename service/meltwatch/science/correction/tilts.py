"""A sweep with its beam, and a few of its gates without decoding the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Quantity, Sweep
from meltwatch.science.beam import Beam

MIN_RHOHV = 0.8  # under this an echo is not precipitation


class Tilt(NamedTuple):
    sweep: Sweep
    beam: Beam


def values_at(sweep: Sweep, quantity: Quantity, rays: NDArray[np.intp], gates: NDArray[np.intp]) -> Floats:
    """`rays` and `gates` are broadcast against each other."""
    moment = sweep.moments[quantity]
    codes = moment.codes[rays, gates]
    picked = replace(sweep, moments={quantity: replace(moment, codes=codes.reshape(1, -1))})
    return picked.values(quantity).reshape(codes.shape)
