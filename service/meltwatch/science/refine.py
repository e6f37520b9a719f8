"""Refinement of a grid candidate: a least-squares fit of the layer's height and shape, with its uncertainty.

The shape is free but held near the typical one. Where the beam resolves the dip, the data decide it; where it does
not, the shape's own uncertainty passes into that of the heights.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meltwatch.radar import Floats
from meltwatch.science.averaging import Curves
from meltwatch.science.beam import LEVELS_M
from meltwatch.science.layer import Layer, simulated_rhohv, simulated_zh_db
from meltwatch.science.samples import Samples
from meltwatch.science.settings import RetrievalSettings

MIN_THICKNESS_M, MAX_THICKNESS_M = 120.0, 2000.0


class _Free(NamedTuple):
    spread: float  # prior standard deviation
    low: float
    high: float
    step: float  # for the derivative


_DIP = {
    "top_m": _Free(2000, -500, 8500, 10),
    "thickness_m": _Free(400, MIN_THICKNESS_M, MAX_THICKNESS_M, 10),
    "depth": _Free(0.06, 0.002, 0.3, 0.005),
    "dip_position": _Free(0.1, 0.25, 0.75, 0.02),
    "roundness": _Free(0.4, -0.3, 1, 0.05),
}
_BRIGHT_BAND = {
    "zh_peak_db": _Free(4, 0, 18, 0.2),
    "zh_position": _Free(0.1, 0.15, 0.7, 0.02),
    "snow_drop_db": _Free(2.5, -5, 10, 0.2),
    "snow_lapse_db_per_km": _Free(2, 0, 12, 0.2),
}
_TYPICAL_THICKNESS_M = 600.0
_TYPICAL_ROUNDNESS = 0.2
_MIN_RHOHV_ERROR = 0.001
_DBZ_ERROR = 2.0
_RAIN_SNOW_STEP = 0.006  # RHOHV differs by about this between the rain below and the snow above
_TILT_DEPTH_SHARE = 0.15  # and the depth by this share between tilts, which look at different places


@dataclass(frozen=True, eq=False)
class Fitted:
    layer: Layer
    top_sigma_m: float  # from the fit alone
    thickness_sigma_m: float
    samples: Samples  # those near the layer
    dip: Floats  # the layer's fall in RHOHV at each sample

    @property
    def rhohv(self) -> Floats:
        """The fitted curve: the dip, on each tilt's own baseline."""
        return self.samples.rhohv - self.samples.centred(self.samples.rhohv + self.dip)


def refine(
    start: Layer, samples: Samples, tilts: Sequence[Curves], settings: RetrievalSettings, *, rounds: int = 3
) -> Fitted | None:
    """The best layer near `start`; None if the fit wanders off the data. One round leaves the reflectivity as it is."""
    typical = Layer.typical(start.top_m, _TYPICAL_THICKNESS_M, settings.shape)._replace(roundness=_TYPICAL_ROUNDNESS)
    layer, fitted = start, None
    for round_ in range(rounds):
        near = samples.near(layer)
        if near.weight.size < 4:
            return None
        weights = near.beam_weights(tilts, settings)
        reached = np.flatnonzero(weights.any(axis=0))
        levels = slice(reached[0], reached[-1] + 1)
        weights, height_m = np.ascontiguousarray(weights[:, levels]), LEVELS_M[levels]
        if round_:
            layer = _fit_bright_band(layer, typical, near, weights, height_m)
        fitted = _fit_dip(layer, typical, near, weights, height_m)
        layer = fitted.layer
    return fitted


def _fit_dip(layer: Layer, typical: Layer, near: Samples, weights: Floats, height_m: Floats) -> Fitted:
    def model(layers: Floats) -> Floats:
        return simulated_rhohv(weights, layers, height_m)

    def dip_of(layer: Layer) -> Floats:
        dip: Floats = layer.rhohv_outside - model(np.array([layer]))[:, 0].astype(float)
        return dip

    dip, tilt = dip_of(layer), near.by_tilt()
    snow = np.clip((near.height_m - layer.bottom_m) / layer.thickness_m, 0, 1)
    nuisance = np.hstack([tilt, tilt * (snow * _RAIN_SNOW_STEP)[:, None], tilt * (dip * _TILT_DEPTH_SHARE)[:, None]])

    observed, modelled = near.centred(near.rhohv), near.centred(-dip)
    scale = near.weight @ (observed * modelled) / max(near.weight @ modelled**2, 1e-12)
    residual = near.centred(observed - scale * modelled)
    error = max(float(np.sqrt(np.average(residual**2, weights=near.weight))), _MIN_RHOHV_ERROR)
    layer = layer._replace(depth=float(np.clip(layer.depth * scale, 0.005, 0.25)))

    layer, sigmas = _solve(model, layer, typical, _DIP, near.rhohv, near.weight / error**2, nuisance)
    return Fitted(layer, sigmas["top_m"], sigmas["thickness_m"], near, dip_of(layer))


def _fit_bright_band(layer: Layer, typical: Layer, near: Samples, weights: Floats, height_m: Floats) -> Layer:
    """The reflectivity profile only weights the beam. It never moves the layer itself."""
    precision = np.where(np.isnan(near.dbz), 0, near.weight / _DBZ_ERROR**2)
    return _solve(
        lambda layers: simulated_zh_db(weights, layers, height_m),
        layer,
        typical,
        _BRIGHT_BAND,
        np.nan_to_num(near.dbz),
        precision,
        near.by_tilt() * 100,
    )[0]


def _solve(
    model: Callable[[Floats], Floats],
    start: Layer,
    prior: Layer,
    free: Mapping[str, _Free],
    observed: Floats,
    precision: Floats,
    nuisance: Floats,
) -> tuple[Layer, dict[str, float]]:
    """Damped Gauss-Newton with Gaussian priors. Any unit-variance mix of the `nuisance` columns is integrated out."""
    index = [Layer._fields.index(name) for name in free]
    spread, low, high, step = np.array(list(free.values())).T
    probes = np.zeros((len(index) + 1, len(start)))
    probes[range(1, len(index) + 1), index] = step
    weighted = nuisance.T * precision
    absorb = np.linalg.solve(weighted @ nuisance + np.eye(nuisance.shape[1]), weighted)

    def linearise(point: Floats) -> tuple[float, Floats, Floats]:
        """The cost, and the normal equations in units of the prior spreads."""
        curves = model(point + probes).astype(float)
        columns = np.column_stack([observed - curves[:, 0], (curves[:, 1:] - curves[:, :1]) * (spread / step)])
        mix = absorb @ columns
        left = columns - nuisance @ mix
        products = (left.T * precision) @ left + mix.T @ mix
        pull = (np.array(prior) - point)[index] / spread
        return products[0, 0] + pull @ pull, products[1:, 0] + pull, products[1:, 1:] + np.eye(len(index))

    point, damping = np.array(start), 0.001
    cost, gradient, curvature = linearise(point)
    for _ in range(8):
        # A parameter that presses against its bound is held, so that the others still get a full step.
        loose = np.where(gradient > 0, point[index] < high, point[index] > low)
        move = np.linalg.solve(
            curvature * np.outer(loose, loose) + np.diag(damping * np.diag(curvature)), gradient * loose
        )
        if move @ gradient < 0.05:
            break
        trial = point.copy()
        trial[index] = np.clip(point[index] + move * spread, low, high)
        tried = linearise(trial)
        if tried[0] < cost:
            point, (cost, gradient, curvature), damping = trial, tried, damping / 4
        else:
            damping = max(damping * 10, 0.05)
    sigmas = np.sqrt(np.diag(np.linalg.inv(curvature))) * spread
    return Layer(*point.tolist()), dict(zip(free, sigmas.tolist(), strict=True))
