"""A melting layer against everything else that lowers RHOHV.

Each rival gives the natural logarithm of the odds for a layer against it: a prior, plus what each witness says. The
witnesses' scales were set on real and simulated volumes, and are bounded, so that no single one decides. The layer must
beat all its rivals together.
"""

from collections.abc import Callable
from math import exp, isnan, log
from typing import NamedTuple

from meltwatch.science.judging.evidence import Evidence
from meltwatch.science.verdict import Detail, Reason

_CERTAIN = 30.0
# The best of a dozen independent places fits noise better than any one. A layer at the ground has only a few.
_SEARCH_COST, _GROUND_SEARCH_COST = 2.5, 1.0
_SIDE_LOBE_REACH_M, _CLUTTER_REACH_M = 4000.0, 25_000.0
_STEEP_DEG = 2.5  # the main lobe clears the ground


class Rival(NamedTuple):
    odds: Callable[[Evidence], float]
    reason: Reason
    detail: Detail | None = None
    lasting: bool = True  # it would mislead the next volume in the same way


class Contest(NamedTuple):
    log_odds: float  # for a layer, against all the rivals
    lasting_log_odds: float  # against those that more volumes cannot wear down
    strongest: Rival


def contest(evidence: Evidence) -> Contest:
    against = {rival: exp(-_bounded(rival.odds(evidence), -_CERTAIN, _CERTAIN)) for rival in RIVALS}
    lasting = sum(odds for rival, odds in against.items() if rival.lasting)
    return Contest(-log(sum(against.values())), -log(lasting), max(against, key=against.__getitem__))


def over_chance(e: Evidence) -> float:
    """Noise, on a trend such as attenuation or a drifting receiver makes."""
    cost = _GROUND_SEARCH_COST if e.fitted.layer.bottom_m < e.altitude_m else _SEARCH_COST
    height_km = e.fitted.samples.height_m / 1000
    return e.preference(e.misfit(e.fitted.dip, height_km), e.misfit(height_km)) - cost


def _step(e: Evidence) -> float:
    """RHOHV that does not come back to that of snow above the dip, and of rain under it."""
    below, core, _ = e.rhohv
    recovered = (below - core) / max(e.depth, 1e-6)
    return 8 + _says(e.background, 0.98, 0.004, -12, 0) + _says(recovered, 0.5, 0.05, -8, 0)


def _fixed_range(e: Evidence) -> float:
    """A fault of the receiver or a side lobe spoils a few gates, the same on every tilt, and the nearest most often."""
    below_dbz, peak_dbz, above_dbz = e.dbz
    shape = _says(e.fitted.layer.thickness_m, 300, 40, -2, 5)
    if e.bottom_seen:
        shape += 1 + _says(peak_dbz - (above_dbz + below_dbz) / 2, 0, 1.5, -2, 4)
        if e.range_m < _SIDE_LOBE_REACH_M:  # so near, both shoulders are in the same weather: a peak must be plain
            shape += _says(peak_dbz - max(above_dbz, below_dbz), 2, 1, -6, 0)
    else:
        shape += _says(peak_dbz - above_dbz, 0, 3, -2, 4) + _says(e.range_m, 8000, 1200, -6, 0)
    return shape + _bounded(e.height_over_range, -12, 12)


def _clutter(e: Evidence) -> float:
    """Ground echo mixed into precipitation: near, low and speckled. Low tilts all see it, so they prove little."""
    samples, (_, peak_dbz, above_dbz) = e.fitted.samples, e.dbz
    place = (3 if e.bottom_seen else -3) + _says(e.range_m, _CLUTTER_REACH_M, 5000, 0, 4)
    place += _says(e.fitted.layer.bottom_m - e.altitude_m, 700, 300, 0, 6)
    if samples.elevation_deg[e.showing].max(initial=0) >= _STEEP_DEG:
        place += _says(e.height_over_range, 0, 8, 0, 5)
    elif not e.bottom_seen and e.range_m < _CLUTTER_REACH_M:
        # Only a deep dip under weak echo, such as snow gives, stands out from dense clutter in rain.
        place += _says(e.depth, 0.055, 0.01, -3, 0) + _says(above_dbz, 18, -2, -4, 0)
    return (
        place
        + _says(e.evenness, 0.78, 0.03, -8, 4)
        + _says(e.depth, 0.03, 0.015, -2, 2)
        + _says(peak_dbz - above_dbz, 5, 3, -2, 2)
        + _says(e.correlation, 0.92, 0.02, -4, 3)
        + _says(e.agreement, 0.9, 0.1, -3, 0)
        + _says(e.mean(samples.purity, e.core), 0.8, 0.1, -2, 1)
    )


def _biological(e: Evidence) -> float:
    """Birds and insects go lower than melting does, and QC removes much of them."""
    purity = e.mean(e.fitted.samples.purity, e.core)
    return 5 + _says(e.rhohv[1], 0.85, 0.01, -10, 3) + _says(purity, 0.65, 0.03, -8, 3)


def _dendrites(e: Evidence) -> float:
    """Crystals that grow near -15 °C make a shallow dip in weak echo, which goes on strengthening under it."""
    below_dbz, peak_dbz, _ = e.dbz
    patchiness_db = 1 + e.range_m / 50_000 / e.effective_tilts  # a far beam sees the two heights over different ground
    return (
        1
        + _says(e.fitted.layer.depth, 0.03, 0.004, -4, 10)
        + _says(peak_dbz - below_dbz, -2, patchiness_db, -4, 4)
        + _says(peak_dbz, 15, 5, -1, 1)
    )


def _convection(e: Evidence) -> float:
    """Big drops and wet hail lower RHOHV in strong cores, at no one height and with no bright band."""
    samples, (below_dbz, peak_dbz, above_dbz) = e.fitted.samples, e.dbz
    odds = 3 + _says(e.mean(samples.strongest_dbz, e.core), 48, -2, -6, 8) + _says(peak_dbz, 38, -2, -3, 0)
    odds += _says(e.correlation, 0.93, 0.015, -4, 4)
    odds += _says(e.height_over_range, 0, 15, 0, 5)
    if e.bottom_seen:
        return odds + _says(peak_dbz - (above_dbz + below_dbz) / 2, 0, 1, -4, 4)
    return odds - 3 + _says(e.mean(samples.spread_db, e.core), 7, -1, -3, 0)


def _says(value: float, neutral: float, per_unit: float, least: float, most: float) -> float:
    """A witness: 0 at `neutral` or if it saw nothing, and 1 more for every `per_unit` beyond."""
    return 0.0 if isnan(value) else _bounded((value - neutral) / per_unit, least, most)


def _bounded(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


RIVALS = (
    Rival(over_chance, "poor_fit", lasting=False),
    Rival(_step, "no_shoulder"),
    Rival(_fixed_range, "unconfirmed", "fixed_range"),
    Rival(_clutter, "not_precipitation", "clutter"),
    Rival(_biological, "not_precipitation", "biological"),
    Rival(_dendrites, "no_bright_band", "dendrites"),
    Rival(_convection, "no_bright_band", "convection"),
)
