"""From a cleaned sweep to mean radial curves, all round and by sector."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from meltwatch.radar import Floats, Mask, zero_nans
from meltwatch.science.beam import Beam
from meltwatch.science.cleaning.qc import CleanSweep

_TRUSTED_BIAS = 0.03  # a gate whose RHOHV needed this much noise correction counts half
_MIN_BIN_RISE_M = 30.0
_MAX_BIN_LENGTH_M = 4000.0


@dataclass(frozen=True)
class Geometry:
    """Everything that a tilt's templates depend on. Hashable, so that they can be cached."""

    beam: Beam
    edges_m: tuple[float, ...]  # range limits of the bins

    @cached_property
    def range_m(self) -> Floats:
        edges_m = np.array(self.edges_m)
        middles_m: Floats = (edges_m[1:] + edges_m[:-1]) / 2
        return middles_m

    @cached_property
    def height_m(self) -> Floats:
        return self.beam.height_m(self.range_m)

    @cached_property
    def rise_m(self) -> Floats:
        """The height that each bin spans."""
        return np.abs(np.diff(self.beam.height_m(np.array(self.edges_m))))


@dataclass(frozen=True, eq=False)
class Curves:
    """Means along one tilt, [view, bin], NaN without data. View 0 is all round, the others are the sectors."""

    geometry: Geometry
    rhohv: Floats
    dbz: Floats  # over all precipitation, also under the thresholds, which would flatten a peak
    coverage: Floats  # share of the view's gates that were used
    purity: Floats  # share of the view's strong gates that were used
    trust: Floats  # 1 where noise played no part, towards 0 where RHOHV is mostly correction


def gate_means(values: Floats, mask: Mask) -> tuple[Floats, Floats]:
    """The plain azimuth mean at each gate, and the share of the rays behind it."""
    valid = mask & ~np.isnan(values)
    count = valid.sum(axis=0)
    return _ratio(np.where(valid, values, 0).sum(axis=0, dtype=float), count.astype(float)), count / len(values)


def gate_geometry(sweep: CleanSweep) -> Geometry:
    """One bin per gate."""
    range_m = sweep.range_m.astype(float)
    middles = (range_m[1:] + range_m[:-1]) / 2
    edges_m = np.concatenate([2 * range_m[:1] - middles[:1], middles, 2 * range_m[-1:] - middles[-1:]])
    return Geometry(sweep.beam, tuple(np.round(edges_m, 1).tolist()))


def average(sweep: CleanSweep, sectors: int) -> Curves:
    geometry, starts = _bins(gate_geometry(sweep))
    sector = (sweep.azimuth_deg % 360 * sectors // 360).astype(int)
    views = np.vstack([np.ones(sector.size), sector == np.arange(sectors)[:, None]]).astype(np.float32)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(views @ values, starts, axis=1).astype(float)

    # Two full-size arrays are reused throughout, since fresh ones cost more than the sums.
    weight = sweep.keep.astype(np.float32)
    work = sweep.strong.astype(np.float32)
    strong, count = total(work), total(weight)
    if sweep.rhohv_bias is not None:
        np.square(sweep.rhohv_bias, out=work)
        work += _TRUSTED_BIAS**2
        weight /= work
        weight *= _TRUSTED_BIAS**2
        zero_nans(weight)
    weights = count if sweep.rhohv_bias is None else total(weight)
    zero_nans(np.multiply(sweep.moments["RHOHV"], weight, out=work))
    rhohv = _ratio(total(work), weights)

    dbz = np.full_like(rhohv, np.nan)
    if "DBZH" in sweep.moments:
        weight[:] = sweep.weather
        echo = zero_nans(np.multiply(sweep.moments["DBZH"], weight, out=work))
        weight[:] = sweep.weather & echo
        dbz = _ratio(total(work), total(weight))

    gates = np.outer(views.sum(axis=1), np.diff(starts, append=sweep.range_m.size))
    shares = np.array([count, count, weights]) / np.maximum([gates, strong, count], 1)
    return Curves(geometry, rhohv, dbz, *shares)


@lru_cache(maxsize=128)
def _bins(gates: Geometry) -> tuple[Geometry, NDArray[np.intp]]:
    """Join gates until a bin rises by an amount that the beam can resolve. Also gives each bin's first gate."""
    edges_m = np.array(gates.edges_m)
    wanted_m = np.maximum(gates.beam.sigma_m(gates.range_m) / 5, _MIN_BIN_RISE_M)
    progress = np.maximum(gates.rise_m / wanted_m, np.diff(edges_m) / _MAX_BIN_LENGTH_M)
    starts = np.unique(np.floor(np.cumsum(progress) - progress), return_index=True)[1]
    return Geometry(gates.beam, (*edges_m[starts].tolist(), gates.edges_m[-1])), starts


def _ratio(top: Floats, bottom: Floats) -> Floats:
    ratio: Floats = np.divide(top, bottom, out=np.full(top.shape, np.nan), where=bottom > 0)
    return ratio
