"""A vertical profile of reflectivity: a few nodes hung on the melting layer, and what they usually are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats

LN_PER_DB = float(np.log(10) / 10)
TYPICAL_THICKNESS_M = 500

# Each node's depth in the layer (1 at the bottom, 0 at the top), its height over that, and its typical value in dB.
_LAYER_NODES = np.array(
    [
        (1.0, 0, 0.0),
        (0.75, 0, 2.0),
        (0.5, 0, 5.0),
        (0.25, 0, 5.0),
        (0.0, 0, 1.5),
        (0.0, 200, -1.0),
        (0.0, 500, -3.0),
        (0.0, 1000, -5.0),
        (0.0, 1500, -7.0),
        (0.0, 2500, -11.0),
        (0.0, 4000, -17.0),
    ]
)
_SNOW_NODES_M = np.array([0.0, 500, 1000, 1500, 2250, 3000, 4500])
_SNOW_DB_PER_KM = -3.0


@dataclass(frozen=True, eq=False)
class Profile:
    """Reflectivity against that at the ground: straight in dB between the nodes, and constant beyond them."""

    top_m: float | None  # None where it snows down to the antenna
    bottom_m: float | None
    height_m: Floats
    db: Floats
    sigma_db: Floats

    def at(self, height_m: Floats) -> Floats:
        return np.interp(height_m, self.height_m, self.db)


class Prior(NamedTuple):
    """What is known before the tilts are looked at. The first node is the reference, and never moves."""

    profile: Profile
    modes_db: Floats  # [mode, node]: independent ways in which profiles differ, each of one standard deviation


class Slope(NamedTuple):
    """How far the layer lies above its mean height, by azimuth, at some distance from the radar."""

    azimuth_deg: tuple[float, ...] = (0.0,)
    shift_m: tuple[float, ...] = (0.0,)
    distance_m: float = 1.0

    def towards(self, azimuth_deg: Floats) -> Floats:
        return np.interp(azimuth_deg, self.azimuth_deg, self.shift_m, period=360)

    def reach(self, distance_m: Floats) -> Floats:
        """All sectors meet over the radar. Farther out than they were measured, nothing more is known."""
        return (distance_m / self.distance_m).clip(max=1)


def layer_prior(top_m: float, thickness_m: float) -> Prior:
    depth, over_m, db = _LAYER_NODES.T
    height_m = top_m - depth * thickness_m + over_m
    bright = np.maximum(db, 0) / db.max()
    frozen = np.clip(1 - 2 * depth, 0, 1) * (1 - bright)
    modes = [3.0 * bright, 2.5 * frozen, *_snow_modes(over_m), *1.2 * np.eye(db.size)[1:6]]
    return _prior(top_m, top_m - thickness_m, height_m, db, modes)


def snow_prior(ground_m: float) -> Prior:
    db = _SNOW_DB_PER_KM * _SNOW_NODES_M / 1000
    return _prior(None, None, ground_m + _SNOW_NODES_M, db, _snow_modes(_SNOW_NODES_M))


def _snow_modes(over_m: Floats) -> list[Floats]:
    """One slope for all the snow, and a further one for each stretch between two nodes."""
    steps_km = np.diff(over_m) / 1000
    stretches = [2.0 * step_km * (np.arange(over_m.size) > i) for i, step_km in enumerate(steps_km) if step_km]
    return [1.8 * over_m / 1000, *stretches]


def _prior(top_m: float | None, bottom_m: float | None, height_m: Floats, db: Floats, modes: list[Floats]) -> Prior:
    modes_db = np.array(modes)
    return Prior(Profile(top_m, bottom_m, height_m, db, np.linalg.norm(modes_db, axis=0)), modes_db)
