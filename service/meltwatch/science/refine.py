"""Refinement of a grid candidate: a least-squares fit of the layer's height and shape, with its uncertainty.

The shape is free but held near the typical one. Where the beam resolves the dip, the data decide it; where it does
not, the shape's own uncertainty passes into that of the heights. Reflectivity is fitted too, loosely, because it
decides how much of a wide beam's power comes from the layer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.averaging import Curves
from meltwatch.science.beam import LEVELS_M
from meltwatch.science.layer import Layer, through_beam
from meltwatch.science.samples import Samples
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.solver import Data, Prior, solve

MIN_THICKNESS_M, MAX_THICKNESS_M = 120.0, 2000.0

# Prior standard deviation, lower and upper bound, and step for the derivative.
_FREE = {
    "top_m": (2000, -500, 8500, 10),
    "thickness_m": (400, MIN_THICKNESS_M, MAX_THICKNESS_M, 10),
    "depth": (0.05, 0.002, 0.3, 0.005),
    "dip_position": (0.1, 0.25, 0.75, 0.02),
    "roundness": (0.35, -0.3, 1, 0.05),
    "taper": (0.4, 0, 1, 0.05),
    "zh_peak_db": (4, 0, 18, 0.2),
    "zh_lead": (0.08, -0.1, 0.4, 0.02),
    "zh_reach_m": (100, -100, 600, 10),
    "snow_drop_db": (2.5, -5, 10, 0.2),
    "snow_lapse_db_per_km": (2, 0, 12, 0.2),
}
_INDEX = [Layer._fields.index(name) for name in _FREE]
_SPREAD, _LOW, _HIGH, _STEP = np.array(list(_FREE.values())).T
_TYPICAL = {"thickness_m": 650.0, "taper": 0.5}

_MAX_ROUNDS, _SETTLED_M = 3, 50.0
_MIN_RHOHV_ERROR = 0.001
_MIN_DBZ_ERROR = 1.0
# Set on simulated volumes so that two sigmas hold about 95 % of the errors. The share of the thickness stands for dips
# that none of the fitted shapes matches.
_FIT_ERROR_SCALE, _SHAPE_ERROR_SHARE = 0.77, 0.025
_MISFIT_SHARE = 0.15  # and more of the thickness, the more of the curves the layer leaves unexplained
# What may differ from tilt to tilt, since each looks at another place:
_RAIN_SNOW_STEP = 0.004  # RHOHV in the rain below against the snow above
_DEPTH_SHARE = 0.15
_DBZ_GRADIENT_PER_KM = 0.15  # of distance


@dataclass(frozen=True, eq=False)
class Fitted:
    layer: Layer
    top_sigma_m: float
    thickness_sigma_m: float
    samples: Samples  # those near the layer
    dip: Floats  # the layer's fall in RHOHV at each sample

    @property
    def distance_m(self) -> float:
        """Where the beams crossed the layer, on average."""
        return _distance_m(self.samples, self.dip)

    @property
    def rhohv(self) -> Floats:
        """The fitted curve: the dip, on each tilt's own baseline."""
        return self.samples.rhohv - self.samples.centred(self.samples.rhohv + self.dip)


def refine(
    start: Layer, samples: Samples, tilts: Sequence[Curves], settings: RetrievalSettings, slope_m_per_km: float = 0.0
) -> Fitted | None:
    """The best layer near `start`; None if the fit wanders off the data.

    `slope_m_per_km` is how much the layer may be expected to rise or fall with distance.
    """
    typical = Layer.typical(start.top_m, 0, settings.shape)._replace(**_TYPICAL)
    prior = Prior(np.array(typical)[_INDEX], _SPREAD, _LOW, _HIGH, _STEP)
    layer, fitted = start, None
    for _ in range(_MAX_ROUNDS):  # each renews the window and the errors
        near = samples.near(layer)
        if near.weight.size < 4:
            return None
        fitted = _fit(layer, prior, near, near.beam_weights(tilts, settings), slope_m_per_km)
        if max(abs(fitted.layer.top_m - layer.top_m), abs(fitted.layer.bottom_m - layer.bottom_m)) < _SETTLED_M:
            break
        layer = fitted.layer
    return fitted


def _fit(start: Layer, prior: Prior, near: Samples, beam_weights: Floats, slope_m_per_km: float) -> Fitted:
    reached = np.flatnonzero(beam_weights.any(axis=0))
    levels = slice(reached[0], reached[-1] + 1)
    weights, height_m = np.ascontiguousarray(beam_weights[:, levels]), LEVELS_M[levels]

    template = np.array([start])

    def layers(points: Floats) -> Floats:
        stack = template.repeat(len(points), axis=0)
        stack[:, _INDEX] = points
        return stack

    rhohv, zh_db = through_beam(weights, np.array([start, start._replace(top_m=start.top_m + 10)]), height_m)
    dip, raised_dip = start.rhohv_outside - rhohv.T.astype(float)
    modelled = near.centred(-dip)
    scale = float(near.weight @ (near.rhohv * modelled)) / max(float(near.weight @ modelled**2), 1e-12)
    scale = float(np.clip(scale, 0.005 / start.depth, 0.25 / start.depth))
    from_middle_km = (near.distance_m - _distance_m(near, dip)) / 1000
    tilting = (raised_dip - dip) / 10 * from_middle_km * slope_m_per_km
    point, sigmas, fitted = solve(
        lambda points: np.concatenate(through_beam(weights, layers(points), height_m)),
        np.array(start._replace(depth=start.depth * scale))[_INDEX],
        prior,
        _data(start, near, dip * scale, zh_db[:, 0], tilting * scale),
    )
    layer = Layer(*layers(point[None])[0].tolist())
    dip = layer.rhohv_outside - fitted[: dip.size]
    left, total = (float(near.weight @ near.centred(values) ** 2) for values in (near.rhohv + dip, near.rhohv))
    shape_error_m = layer.thickness_m * np.hypot(_SHAPE_ERROR_SHARE, _MISFIT_SHARE * np.sqrt(left / max(total, 1e-18)))
    top_sigma_m, thickness_sigma_m = np.hypot(_FIT_ERROR_SCALE * sigmas[:2], [shape_error_m, 2 * shape_error_m])
    return Fitted(layer, float(top_sigma_m), float(thickness_sigma_m), near, dip)


def _distance_m(near: Samples, dip: Floats) -> float:
    weight = near.weight * dip**2 + 1e-18
    return float(weight @ near.distance_m / weight.sum())


def _data(layer: Layer, near: Samples, dip: Floats, zh_db: Floats, tilting: Floats) -> Data:
    """RHOHV, then reflectivity. Their errors are taken from how far they now lie from the model."""

    def precision(residual: Floats, floor: float) -> Floats:
        variance = float(near.weight @ near.centred(residual) ** 2 / near.weight.sum())
        return near.weight / (variance + floor**2)

    dbz = np.where(np.isnan(near.dbz), 0, near.dbz)
    snow = np.clip((near.height_m - layer.bottom_m) / layer.thickness_m, 0, 1)
    tilt, nothing = near.by_tilt(), np.zeros(dip.size)
    terms = [
        (nothing + 1, nothing),
        (snow * _RAIN_SNOW_STEP, nothing),
        (dip * _DEPTH_SHARE, nothing),
        (nothing, nothing + 100),
        (nothing, near.centred(near.distance_m) / 1000 * _DBZ_GRADIENT_PER_KM),
    ]
    by_tilt = (np.array(terms).reshape(len(terms), 1, -1) * np.tile(tilt.T, 2)).reshape(-1, 2 * dip.size)
    return Data(
        np.concatenate([near.rhohv, dbz]),
        np.concatenate(
            [
                precision(near.rhohv + dip, _MIN_RHOHV_ERROR),
                precision(dbz - zh_db, _MIN_DBZ_ERROR) * ~np.isnan(near.dbz),
            ]
        ),
        np.vstack([by_tilt, np.concatenate([tilting, nothing])]).T,
    )
