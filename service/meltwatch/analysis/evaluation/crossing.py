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
    senses = {1, -1}  # up and down, until the profile shows which
    for _, reports in groupby(sorted(levels, key=lambda level: level[:3]), lambda level: level.time_s):
        block = list(reports)
        if profile:
            senses = {sense for sense in senses if _carries_on(profile, block, sense)}
            if not senses or block[0].time_s - profile[-1].time_s > MAX_PAUSE_S:
                yield profile
                profile, senses = [], {1, -1}
        profile += block
    if profile:
        yield profile


def _carries_on(profile: list[Level], block: list[Level], sense: int) -> bool:
    reached_m = max(sense * level.height_m for level in profile)
    return min(sense * level.height_m for level in block) >= reached_m - _WOBBLE_M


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
            return (warm if share < 0.5 else cold)._replace(
                time_s=warm.time_s + share * (cold.time_s - warm.time_s),
                height_m=warm.height_m + share * (cold.height_m - warm.height_m),
                temperature_c=0.0,
            )
    return None
