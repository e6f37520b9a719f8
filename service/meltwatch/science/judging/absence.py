"""What a volume without a detection rules out: the heights where precipitation was seen well, and nothing melts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meltwatch.radar import Floats, Mask
from meltwatch.science.cleaning.scale import LOWEST_BACKGROUND
from meltwatch.science.fitting.samples import Samples
from meltwatch.science.judging.candidates import Candidate
from meltwatch.science.judging.rivals import over_chance
from meltwatch.science.verdict import PROOF_LOG_ODDS, Detail, FreeRange, Phase, Reason, Retrieval

_STEP_M, _SMOOTHING_M = 50.0, 100.0
_LEVELS_M = np.arange(-500.0, 9500.0, _STEP_M)
_MIN_INFORMATION_PER_100_M = 0.3
_SHARP_SIGMA_M, _MAX_SIGMA_M = 150.0, 400.0  # of the beam
_BACKGROUND_QUANTILE, _LOWEST_CLEAN = 0.75, 0.97
_MAX_FALL = 0.01  # a shallow layer falls twice as far in the widest beam allowed
_FORMED_CORRELATION = 0.5
_EDGE_M, _DIP_EDGE_M = 100.0, 300.0  # the top and the bottom of a layer hardly lower RHOHV
# A cell lifts or smears the melting level. Its reflectivity by height above the antenna, and its unevenness:
_VIGOROUS_AT_M, _VIGOROUS_DBZ = (1500.0, 3000.0, 4500.0, 6000.0), (50.0, 42.0, 34.0, 28.0)
_UNEVEN_DB, _UNEVEN_DBZ = 7.0, 33.0
_MIN_RANGE_M, _MIN_COLUMN_M = 500.0, 800.0
_LOW_COLUMN_M = 2000.0  # deeper than most layers of birds or insects
_GROUND_GAP_M, _TOP_GAP_M = 800.0, 900.0  # what a whole column may lack at each end
_ECHO_TOP_TILT_DEG = 3.0  # lower beams leave the rain sideways
_HIGHEST_MELTING_M = 6000.0
_EMITTER_SPAN_DB, _EMITTER_MISFIT = 2.0, 0.5


@dataclass(frozen=True, eq=False)
class _Column:
    """The tilts together, on `_LEVELS_M`. The sharpest beams count most."""

    samples: Samples
    altitude_m: float

    @cached_property
    def _weights(self) -> Floats:
        """[level, sample]"""
        s = self.samples
        reach_m = _SMOOTHING_M + s.rise_m / 2
        kernel: Floats = np.maximum(1 - np.abs(_LEVELS_M[:, None] - s.height_m) / reach_m, 0)
        return kernel * (s.information * 100 / reach_m * (s.sigma_m < _MAX_SIGMA_M))

    def mean(self, values: Floats) -> Floats:
        sharp = ~np.isnan(values) / (1 + np.maximum(self.samples.sigma_m / _SHARP_SIGMA_M, 1) ** 2) ** 1.5
        mean: Floats = self._weights @ np.nan_to_num(values * sharp) / np.maximum(self._weights @ sharp, 1e-12)
        return mean

    @cached_property
    def seen(self) -> Mask:
        seen: Mask = self._weights.sum(axis=1) >= _MIN_INFORMATION_PER_100_M
        return seen

    @cached_property
    def rhohv(self) -> Floats:
        return self.mean(self.samples.rhohv)

    @cached_property
    def background(self) -> float:
        values = np.sort(self.rhohv[self.seen])
        return float(values[int(_BACKGROUND_QUANTILE * values.size)]) if values.size else 1.0

    @cached_property
    def lowered(self) -> Mask:
        has_data: Mask = self.rhohv > 0
        return has_data & (self.rhohv < max(self.background, _LOWEST_CLEAN) - _MAX_FALL)

    @cached_property
    def convective(self) -> Mask:
        strongest_dbz = self.mean(self.samples.strongest_dbz)
        vigorous = strongest_dbz >= np.interp(_LEVELS_M - self.altitude_m, _VIGOROUS_AT_M, _VIGOROUS_DBZ)
        uneven = (self.mean(self.samples.spread_db) >= _UNEVEN_DB) & (strongest_dbz >= _UNEVEN_DBZ)
        convective: Mask = self.seen & (vigorous | uneven)
        return convective

    @cached_property
    def storm_top_m(self) -> float | None:
        aloft = self.convective & (self.altitude_m + _VIGOROUS_AT_M[0] < _LEVELS_M)
        return float(_LEVELS_M[aloft][-1]) if _extent_m(aloft) >= _MIN_RANGE_M else None


def absence(
    samples: Samples, tried: Sequence[Candidate], altitude_m: float, max_flh_m: float, scale: float
) -> Retrieval:
    """`tried` are the refused candidates, the one to report first."""
    if not samples.weight.size or _is_emitter(samples):
        return Retrieval("insufficient_data", "no_precipitation")
    column, suspects = _Column(samples, altitude_m), [candidate for candidate in tried if candidate.suspect]
    is_low = column.background * scale < LOWEST_BACKGROUND or column.background < _LOWEST_CLEAN - _MAX_FALL
    if is_low and not suspects and _extent_m(column.seen) >= _LOW_COLUMN_M:
        return Retrieval("insufficient_data", "low_background", "rhohv_scale")
    free = None if is_low else _free_range(column, tried)
    is_convective = column.storm_top_m is not None
    if free and not suspects and not is_convective and _is_whole(free, column, max_flh_m):
        return Retrieval("no_melting_layer", "no_dip", layer_free=free)

    reason: Reason | None = "too_little_precipitation"
    detail: Detail | None = "partial_column" if free else None
    if suspects:
        reason, detail = suspects[0].reason, suspects[0].detail or "melting_suspected"
    elif tried and tried[0].detail and not free:
        reason, detail = tried[0].reason, tried[0].detail
    return Retrieval("insufficient_data", reason, "convection" if is_convective else detail, layer_free=free)


def _is_emitter(samples: Samples) -> bool:
    """Another transmitter can be as well correlated as snow, but gives the same power at every range."""
    known = ~np.isnan(samples.dbz)
    if not known.any():
        return False
    dbz, loss_db, weight = samples.dbz[known], 20 * np.log10(samples.range_m[known]), samples.weight[known]
    span_db, of_dbz, of_power = (np.cov(v, aweights=weight, ddof=0) ** 0.5 for v in (loss_db, dbz, dbz - loss_db))
    return bool(span_db >= _EMITTER_SPAN_DB and of_power < _EMITTER_MISFIT * of_dbz)


def _free_range(column: _Column, tried: Sequence[Candidate]) -> FreeRange | None:
    """The longest run of clean levels."""
    doubtful = column.lowered | column.convective | ((column.storm_top_m or -np.inf) >= _LEVELS_M)
    for candidate in filter(_may_be_melting, tried):
        layer = candidate.fitted.layer
        doubtful |= (layer.bottom_m <= _LEVELS_M) & (layer.top_m + candidate.fitted.top_sigma_m >= _LEVELS_M)
    clean = ~_widened(doubtful, _DIP_EDGE_M) & ~_widened(~column.seen, _EDGE_M)
    starts, ends = np.flatnonzero(np.diff(clean, prepend=False, append=False)).reshape(-1, 2).T
    if not starts.size:
        return None
    longest = np.argmax(ends - starts)
    from_m, to_m = float(_LEVELS_M[starts[longest]]), float(_LEVELS_M[ends[longest] - 1])
    return FreeRange(from_m, to_m, _phase(to_m, tried)) if to_m - from_m >= _MIN_RANGE_M else None


def _may_be_melting(candidate: Candidate) -> bool:
    """Graupel melts with hardly any dip, so even a very shallow one counts if it is well formed."""
    evidence = candidate.evidence
    formed = evidence.top_seen and evidence.bottom_seen and evidence.correlation >= _FORMED_CORRELATION
    return candidate.suspect or (formed and over_chance(evidence) >= PROOF_LOG_ODDS)


def _phase(to_m: float, tried: Sequence[Candidate]) -> Phase:
    if to_m >= _HIGHEST_MELTING_M:
        return "snow"
    return "rain" if any(c.is_tentative and c.fitted.layer.middle_m > to_m for c in tried) else "unknown"


def _is_whole(free: FreeRange, column: _Column, max_flh_m: float) -> bool:
    """From near the ground to the echo top, or to the highest level searched."""
    if free.from_m > column.altitude_m + _GROUND_GAP_M or free.to_m - free.from_m < _MIN_COLUMN_M - 2 * _EDGE_M:
        return False
    samples = column.samples
    steep = samples.height_m[samples.elevation_deg >= _ECHO_TOP_TILT_DEG]
    over_m = _extent_m(column.seen & (free.to_m < _LEVELS_M))
    return free.to_m >= max_flh_m or (steep.max(initial=-np.inf) >= free.to_m - _TOP_GAP_M and over_m <= _TOP_GAP_M)


def _widened(levels: Mask, by_m: float) -> Mask:
    widened: Mask = np.convolve(levels, np.ones(2 * round(by_m / _STEP_M) + 1), "same") > 0
    return widened


def _extent_m(levels: Mask) -> float:
    return float(levels.sum()) * _STEP_M
