"""`vpr` for a volume that did not show its own: the last one that was fitted, fading into the typical one."""

from collections.abc import Iterable
from dataclasses import replace
from math import exp

import numpy as np

from meltwatch.message import Message, Vpr
from meltwatch.science.correction.profile import TYPICAL_THICKNESS_M, Profile, layer_prior, snow_prior
from meltwatch.vpr import DEFAULT_BEAMWIDTH_DEG, phase_at_ground, profile_of, slope_in_sectors, to_vpr

_MEMORY_S = 3600.0  # an earlier profile's weight falls by a factor e in this time
_OLDEST_S = 3 * _MEMORY_S


def with_vpr(message: Message, earlier: Iterable[Message]) -> Message:
    """`message` has its `best_estimate`. `earlier` are that radar's messages before it, in any order."""
    return message.model_copy(update={"vpr": _choose(message, list(earlier))})


def _choose(message: Message, earlier: list[Message]) -> Vpr | None:
    typical, best, own = _typical(message), message.best_estimate, message.vpr
    if typical is None:
        return None
    # A detection that the estimate did not take in is an outlier, and so is the profile that hangs on it.
    if own and _is_fit_like(own, typical) and (own.top_m is None or (best and best.source == "radar")):
        return own
    widths_deg = (other.fit.beamwidth_deg for other in (message, *earlier) if other.fit)
    beamwidth_deg = next(filter(None, widths_deg), DEFAULT_BEAMWIDTH_DEG)  # older messages do not state it
    top_sigma_m = best.flh_sigma_m if best else None
    slope = slope_in_sectors(message) if best and best.source == "radar" else None
    fits = {
        age_s: other.vpr
        for other in earlier
        if other.vpr and _is_fit_like(other.vpr, typical)
        if 0 < (age_s := round((message.time - other.time).total_seconds())) <= _OLDEST_S
    }
    if not fits:
        return to_vpr(typical, "typical", None, beamwidth_deg, top_sigma_m, slope)
    age_s = min(fits)
    return to_vpr(_faded(profile_of(fits[age_s]), typical, age_s), "carried", age_s, beamwidth_deg, top_sigma_m, slope)


def _typical(message: Message) -> Profile | None:
    best, free, ground_m = message.best_estimate, message.layer_free, message.radar.altitude_m
    # Snow that was seen only above the estimated layer says nothing of the ground.
    if free and phase_at_ground(message) == "snow" and not (best and ground_m < best.flh_m <= free.from_m):
        return snow_prior(ground_m).profile
    if best is None:
        return None
    if best.flh_m <= ground_m:
        return snow_prior(ground_m).profile
    return layer_prior(best.flh_m, best.bbt_m or TYPICAL_THICKNESS_M).profile


def _is_fit_like(vpr: Vpr, typical: Profile) -> bool:
    alike = (vpr.top_m is None) == (typical.top_m is None) and len(vpr.heights_m) == typical.height_m.size
    return alike and vpr.source == "fitted"


def _faded(fitted: Profile, typical: Profile, age_s: float) -> Profile:
    """The fitted values, node for node, on today's layer."""
    kept = exp(-age_s / _MEMORY_S)
    sigma_db = np.sqrt(kept**2 * fitted.sigma_db**2 + (1 - kept**2) * typical.sigma_db**2)
    return replace(typical, db=typical.db + kept * (fitted.db - typical.db), sigma_db=sigma_db)
