"""The conceptual melting layer: the paper's triangle in RHOHV, and the reflectivity that weights it in the beam."""

from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.beam import LEVELS_M, measured_rhohv
from meltwatch.science.settings import Shape

_LN_PER_DB = float(np.log(10) / 10)


class Layer(NamedTuple):
    """The parameters of a profile. A stack of layers is an array [layer, parameter] in this order."""

    top_m: float
    thickness_m: float
    rhohv_outside: float = 0.99
    depth: float = 0.06
    dip_position: float = 0.5  # 0 at the top, 1 at the bottom
    roundness: float = 0.0  # 0 for straight flanks, 1 for parabolic ones
    zh_peak_db: float = 0.0
    zh_position: float = 0.4
    snow_drop_db: float = 0.0
    snow_lapse_db_per_km: float = 0.0
    zdr_peak_db: float = 0.0

    @property
    def bottom_m(self) -> float:
        return self.top_m - self.thickness_m

    @classmethod
    def typical(cls, top_m: float, thickness_m: float, shape: Shape) -> "Layer":
        return cls(
            top_m,
            thickness_m,
            rhohv_outside=shape.rhohv_outside,
            depth=shape.rhohv_outside - shape.rhohv_min,
            dip_position=shape.dip_position,
            zh_peak_db=shape.zh_peak_db,
            zh_position=shape.dip_position - 0.1,
            snow_drop_db=2.0,
            snow_lapse_db_per_km=4.5,
            zdr_peak_db=shape.zdr_peak_db,
        )


class Profiles(NamedTuple):
    """Intrinsic values, [level, layer]. Reflectivities are in dB relative to the rain."""

    rhohv: Floats
    zh_db: Floats
    zv_db: Floats


def profiles(layers: Floats, height_m: Floats = LEVELS_M) -> Profiles:
    top, thickness, outside, depth, position, roundness, peak, peak_position, drop, lapse, zdr = np.asarray(
        layers, np.float32
    ).T[:, :, None]
    down = (top - height_m) / thickness
    flank = _triangle(down, position)
    bright = _triangle(down, peak_position)
    snow_db = drop * np.clip(1 - down / peak_position, 0, 1) + lapse / 1000 * np.maximum(height_m - top, 0)
    zh_db = peak * bright - snow_db
    rhohv = outside - depth * flank * (1 + roundness * (1 - flank))
    return Profiles(rhohv.T, zh_db.T, (zh_db - zdr * flank).T)


def simulated_rhohv(weights: Floats, layers: Floats, height_m: Floats = LEVELS_M) -> Floats:
    """[bin, layer]: what a beam with these weights [bin, level] would measure."""
    rhohv, zh_db, zv_db = profiles(layers, height_m)
    return measured_rhohv(weights, rhohv, _linear(zh_db), _linear(zv_db))


def simulated_zh_db(weights: Floats, layers: Floats, height_m: Floats = LEVELS_M) -> Floats:
    zh_db: Floats = 10 * np.log10(weights @ _linear(profiles(layers, height_m).zh_db))
    return zh_db


def _triangle(down: Floats, position: Floats) -> Floats:
    height: Floats = np.maximum(np.minimum(down / position, (1 - down) / (1 - position)), 0)
    return height


def _linear(db: Floats) -> Floats:
    # The floor keeps products of two reflectivities within float32.
    return np.exp(np.maximum(db, -80) * _LN_PER_DB)
