"""Filtering detections in time: a Kalman filter that waits for a second opinion before it believes a jump."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import hypot, sqrt
from typing import NamedTuple

from meltwatch.science.settings import TrackingSettings

_GATE_SIGMAS = 3.0
_MIN_SIGMA_M = 20.0
_SHARED_ERROR = 0.8  # successive volumes make much the same error, so averaging removes little of it
_TREND_MEMORY_S = 1800.0
_MAX_TREND_M_PER_S = 2000 / 3600
_LONE_S = 1800.0  # after such a gap the old height is no longer good enough to overrule a detection


class Detection(NamedTuple):
    time_s: float
    flh_m: float
    flh_sigma_m: float
    bbt_m: float | None


@dataclass(frozen=True)
class Track:
    time_s: float  # of the newest detection that it accepted
    flh_m: float
    sigma_m: float
    bbt_m: float | None
    trend_m_per_s: float = 0.0

    def sigma_at(self, time_s: float, settings: TrackingSettings) -> float:
        """A random walk at first; over hours, fronts make the error grow in step with the time."""
        age_s = time_s - self.time_s
        hours = age_s / 3600
        unfollowed_m = self.trend_m_per_s * min(age_s, _TREND_MEMORY_S)
        return hypot(self.sigma_m, settings.drift_m_per_hour * sqrt(max(hours, hours**2)), unfollowed_m)


def track(detections: Iterable[Detection], settings: TrackingSettings) -> Track | None:
    """The state after these detections, taken in time order."""
    state: Track | None = None
    doubted: Detection | None = None
    for seen in sorted(detections, key=lambda detection: detection.time_s):
        seen = seen._replace(flh_sigma_m=max(seen.flh_sigma_m, _MIN_SIGMA_M))
        if state is None or seen.time_s - state.time_s > settings.persistence_s:
            state, doubted = _start(seen), None
        elif _agrees(state, seen, settings):
            state, doubted = _update(state, seen, settings), None
        elif (doubted is not None and _confirms(state, doubted, seen)) or seen.time_s - state.time_s > _LONE_S:
            state, doubted = _start(seen), None
        else:
            doubted = seen
    return state


def _start(seen: Detection) -> Track:
    return Track(seen.time_s, seen.flh_m, seen.flh_sigma_m, seen.bbt_m)


def _agrees(state: Track, seen: Detection, settings: TrackingSettings) -> bool:
    spread_m = hypot(state.sigma_at(seen.time_s, settings), seen.flh_sigma_m)
    return abs(seen.flh_m - state.flh_m) <= _GATE_SIGMAS * spread_m


def _confirms(state: Track, doubted: Detection, seen: Detection) -> bool:
    """Two outliers in a row tell one story when they lie on the same side and near each other."""
    same_side = (doubted.flh_m - state.flh_m) * (seen.flh_m - state.flh_m) > 0
    allowed_m = _GATE_SIGMAS * hypot(doubted.flh_sigma_m, seen.flh_sigma_m)
    return same_side and abs(seen.flh_m - doubted.flh_m) <= allowed_m + _MAX_TREND_M_PER_S * (
        seen.time_s - doubted.time_s
    )


def _update(state: Track, seen: Detection, settings: TrackingSettings) -> Track:
    variance = state.sigma_at(seen.time_s, settings) ** 2
    gain = variance / (variance + seen.flh_sigma_m**2)
    step_m, elapsed_s = gain * (seen.flh_m - state.flh_m), seen.time_s - state.time_s
    # A steady trend widens the forecast's sigma, so the filter keeps up without ever extrapolating.
    fresh = min(2 * elapsed_s / _TREND_MEMORY_S, 1)
    trend = state.trend_m_per_s + fresh * (step_m / max(elapsed_s, 1) - state.trend_m_per_s)
    sigma_m = max(sqrt((1 - gain) * variance), _SHARED_ERROR * min(state.sigma_m / _SHARED_ERROR, seen.flh_sigma_m))
    bbt_m = seen.bbt_m
    if bbt_m is None or state.bbt_m is None:
        bbt_m = state.bbt_m if bbt_m is None else bbt_m
    else:
        bbt_m = state.bbt_m + gain * (bbt_m - state.bbt_m)
    return Track(seen.time_s, state.flh_m + step_m, sigma_m, bbt_m, trend)
