"""The numbers by which the paper describes a melting layer, measured on one profile."""

import math
from typing import NamedTuple

import numpy as np

from meltwatch.analysis.climatology.series import HEIGHT_M, PHIDP, RHOHV, ZDR, ZH
from meltwatch.radar import Floats, Mask

CLEARANCE_M = 200.0  # the beam smears the layer over about this much
_SHOULDER_M = 500.0
_SNOW_M, _MIN_SNOW_M = 2000.0, 800.0  # over which the ZDR gradient is taken
_CORE = 0.7  # of the dip's depth


class Signature(NamedTuple):
    """NaN for what the profile does not show. Peaks are over the rain just under the layer."""

    rhohv_min: float
    rhohv_below: float
    rhohv_above: float
    zh_peak_db: float
    zdr_peak_db: float
    phidp_rise_deg: float
    zdr_gradient_db_per_km: float
    dip_position: float


class Measure(NamedTuple):
    label: str
    units: str  # as CF spells them
    paper: str
    form: str


MEASURES = {
    "rhohv_min": Measure("RHOHV minimum", "1", "0.93", ".3f"),
    "rhohv_below": Measure("RHOHV below", "1", "> 0.98", ".3f"),
    "rhohv_above": Measure("RHOHV above", "1", "> 0.98", ".3f"),
    "zh_peak_db": Measure("ZH peak (dB)", "dB", "+5", "+z.1f"),
    "zdr_peak_db": Measure("ZDR peak (dB)", "dB", "+1", "+z.2f"),
    "phidp_rise_deg": Measure("PHIDP rise (deg)", "degree", "+10", "+z.1f"),
    "zdr_gradient_db_per_km": Measure("ZDR gradient above (dB/km)", "dB km-1", "+0.1", "+z.2f"),
    "dip_position": Measure("Dip position (0 top, 1 bottom)", "1", "0.5", ".2f"),
}


def measure(values: Floats, bottom_m: float, top_m: float) -> Signature:
    """`values` is [moment, height]."""
    inside = _between(bottom_m, top_m)
    below = _between(bottom_m - CLEARANCE_M - _SHOULDER_M, bottom_m - CLEARANCE_M)
    above = _between(top_m + CLEARANCE_M, top_m + CLEARANCE_M + _SHOULDER_M)
    # With a gap in the layer, its extreme may be the part that is missing: NaN spreads.
    layer = values[:, inside] if inside.any() else np.full((len(values), 1), np.nan)
    zh_peak, zdr_peak, phidp_rise = (float(layer[m].max()) - median(values[m, below]) for m in (ZH, ZDR, PHIDP))
    rhohv_below, rhohv_above = median(values[RHOHV, below]), median(values[RHOHV, above])
    dip_m = _dip_height_m(HEIGHT_M[inside], values[RHOHV, inside], float(np.fmax(rhohv_below, rhohv_above)))
    return Signature(
        float(layer[RHOHV].min()),
        rhohv_below,
        rhohv_above,
        zh_peak,
        zdr_peak,
        phidp_rise,
        _gradient_per_km(values[ZDR], top_m + CLEARANCE_M),
        (top_m - dip_m) / (top_m - bottom_m),
    )


def typical(signatures: Floats) -> Signature:
    """The median of each measure, from [volume, measure]."""
    return Signature(*map(median, signatures.reshape(-1, len(Signature._fields)).T))


def median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else math.nan


def _between(low_m: float, high_m: float) -> Mask:
    return (low_m <= HEIGHT_M) & (high_m >= HEIGHT_M)


def _dip_height_m(height_m: Floats, rhohv: Floats, outside: float) -> float:
    """The middle of the dip's deepest part, which is steadier than its single lowest level."""
    fall = outside - rhohv
    if not fall.max(initial=0) > 0:
        return math.nan
    return float(np.average(height_m, weights=np.maximum(fall - _CORE * fall.max(), 0)))


def _gradient_per_km(values: Floats, from_m: float) -> float:
    used = _between(from_m, from_m + _SNOW_M) & ~np.isnan(values)
    if not used.any() or np.ptp(HEIGHT_M[used]) < _MIN_SNOW_M:
        return math.nan
    return float(np.polyfit(HEIGHT_M[used] / 1000, values[used], 1)[0])
