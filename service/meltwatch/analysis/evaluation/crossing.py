"""From temperature reports to 0 °C heights: which reports make one profile, and where it crosses."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

CEILING_M = 8000.0  # no melting layer is higher, and the upper stratosphere can be above 0 °C
MAX_STEP_M = 1000.0  # between the two levels round a crossing
MAX_PAUSE_S = 600.0  # between two reports of one profile
_WOBBLE_M = 150.0  # an aircraft that turns back by less is still on the same climb or descent


class Level(NamedTuple):
    time_s: float
    height_m: float
    temperature_c: float
    position_deg: tuple[float, float] | None = None  # latitude and longitude
    line: int = 0


def split_profiles(levels: Sequence[Level]) -> Iterator[list[Level]]:
    """One aircraft's or station's reports, cut at each pause and wherever they return to heights already passed."""
    profile: list[Level] = []
    reached_m: dict[int, float] = {}  # for each sense that the profile may still have, up (1) or down (-1), how far
    for _, reports in groupby(sorted(levels, key=lambda level: level[:3]), lambda level: level.time_s):
        block = list(reports)
        low_m, high_m = block[0].height_m, block[-1].height_m
        starts_m, ends_m = {1: low_m, -1: -high_m}, {1: high_m, -1: -low_m}
        reached_m = {
            sense: max(far_m, ends_m[sense])
            for sense, far_m in reached_m.items()
            if starts_m[sense] >= far_m - _WOBBLE_M
        }
        if not reached_m or block[0].time_s - profile[-1].time_s > MAX_PAUSE_S:
            if profile:
                yield profile
            profile, reached_m = [], ends_m
        profile += block
    if profile:
        yield profile


def zero_crossing(profile: Sequence[Level]) -> Level | None:
    """The top of the highest layer above 0 °C, where falling snow first melts; None if the profile does not show it."""
    levels = sorted((level for level in profile if level.height_m <= CEILING_M), key=lambda level: level[1:3])
    if not levels or levels[-1].temperature_c > 0:
        return None
    for cold, warm in pairwise(reversed(levels)):
        if warm.temperature_c > 0:
            if cold.height_m - warm.height_m > MAX_STEP_M:
                return None
            share = warm.temperature_c / (warm.temperature_c - cold.temperature_c)
            height_m = warm.height_m + share * (cold.height_m - warm.height_m)
            nearest = min(levels, key=lambda level: (level.position_deg is None, abs(level.height_m - height_m)))
            return Level(warm.time_s + share * (cold.time_s - warm.time_s), height_m, 0.0, nearest.position_deg)
    return None
