"""Whether a dip is a melting layer. Clutter, birds, hail, dendrites, noise and receiver faults make dips too.

A layer has three independent witnesses: RHOHV recovers on both sides, tilts agree on its height, and reflectivity
peaks in it. One may be missing if the other two are strong.
"""

import numpy as np

from meltwatch.science.fitting.evidence import Evidence
from meltwatch.science.fitting.refine import Fitted
from meltwatch.science.fitting.samples import Samples
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Reason, Status

MAX_SIGMA_M = 250.0  # beyond what the rainfall correction can recover from

_SNOW_TOLERANCE = 0.025  # dry snow stays within this of the site's background RHOHV
_RAIN_TOLERANCE = 0.04  # big drops and residual clutter lower it further
_MIN_CORE_RHOHV, _MIN_PURITY = 0.8, 0.55  # melting does not go lower; birds and clutter do
_MIN_LOOKS = 0.5
_MIN_AGREEMENT = 0.6
_SHARP = 0.85  # correlation
_SHALLOW, _DEEP = 0.02, 0.04
_MIN_LONE_THICKNESS_M = 250.0  # a fault or a side lobe at one range spoils a gate or two
_MIN_COLUMN_M, _MAX_COLUMN_BEAM_SIGMA_M = 800.0, 400.0


def objection(evidence: Evidence, fitted: Fitted, settings: RetrievalSettings) -> Reason | None:
    """The first test that the dip fails. Comparisons are written so that what was not seen (NaN) does not object."""
    background = settings.shape.rhohv_outside
    failed: dict[Reason, bool] = {
        "no_dip": _too_shallow(evidence, fitted, settings),
        "poor_fit": evidence.correlation < settings.min_correlation,
        "top_not_seen": not evidence.top_seen,
        "not_precipitation": evidence.rhohv_core < _MIN_CORE_RHOHV or evidence.purity < _MIN_PURITY,
        "no_shoulder": evidence.rhohv_above < background - _SNOW_TOLERANCE
        or evidence.rhohv_below < max(background - _RAIN_TOLERANCE, evidence.rhohv_core + evidence.depth / 4),
        "no_bright_band": _lacks_bright_band(evidence),
        "tilts_disagree": evidence.agreement < _MIN_AGREEMENT,
        "unresolved": fitted.top_sigma_m > MAX_SIGMA_M or evidence.core_looks < _MIN_LOOKS,
        "unconfirmed": not _confirmed(evidence, fitted),
    }
    return next((reason for reason, fails in failed.items() if fails), None)


def _too_shallow(evidence: Evidence, fitted: Fitted, settings: RetrievalSettings) -> bool:
    return evidence.depth < settings.min_depth or fitted.layer.depth < settings.min_depth


def _lacks_bright_band(evidence: Evidence) -> bool:
    """Snow that only grows on its way down, as under a layer of dendrites, makes a slope but no peak."""
    over_above_db, over_below_db = evidence.peak_over_above_db, evidence.peak_over_below_db
    if evidence.depth >= _DEEP:
        return over_above_db < 0.5
    return over_above_db < 0.5 or over_above_db + over_below_db < 1.5 or over_below_db < -100 * evidence.depth


def _confirmed(evidence: Evidence, fitted: Fitted) -> bool:
    many_tilts, has_reflectivity = evidence.tilts >= 2, not np.isnan(evidence.peak_dbz)
    missing = [many_tilts, evidence.bottom_seen, has_reflectivity].count(False)
    if missing != 1:
        return missing == 0
    weak_peak = evidence.peak_over_above_db < 2.5 or evidence.peak_over_below_db < 0 or evidence.peak_dbz < 15
    sharp = evidence.correlation >= _SHARP and evidence.depth >= _SHALLOW and evidence.agreement >= 0.8
    return sharp and not weak_peak and (many_tilts or fitted.layer.thickness_m >= _MIN_LONE_THICKNESS_M)


def is_suspicious(evidence: Evidence, fitted: Fitted, settings: RetrievalSettings) -> bool:
    """Whether a refused dip is still too like a layer to say that there is none."""
    if evidence.correlation < 0.55 or evidence.core_looks < 2 * _MIN_LOOKS:
        return False
    if evidence.top_seen:
        well_formed = evidence.bottom_seen and evidence.correlation >= _SHARP
        return not _too_shallow(evidence, fitted, settings) and (well_formed or not _lacks_bright_band(evidence))
    # RHOHV also falls at an echo top, but there reflectivity falls with it.
    return evidence.rhohv_below - evidence.rhohv_core >= settings.min_depth and not evidence.peak_over_below_db < -1


def absence(samples: Samples, settings: RetrievalSettings) -> tuple[Status, Reason]:
    """With no sign of a layer: was enough precipitation seen to say that there is none?"""
    if not samples.weight.size:
        return "insufficient_data", "no_precipitation"
    clear = (samples.weight * 100 / samples.rise_m > 0.35) & (samples.sigma_m < _MAX_COLUMN_BEAM_SIGMA_M)
    pure = samples.rhohv >= settings.shape.rhohv_outside - _SNOW_TOLERANCE
    if _column_m(samples.where(clear & pure)) >= _MIN_COLUMN_M:
        return "no_melting_layer", "no_dip"
    if _column_m(samples.where(clear)) >= _MIN_COLUMN_M and pure[clear].mean() < 0.25:
        return "insufficient_data", "low_background"
    return "insufficient_data", "too_little_precipitation"


def _column_m(samples: Samples) -> float:
    """The height that the samples cover between them."""
    order = np.argsort(samples.height_m)
    return float(np.minimum(np.diff(samples.height_m[order]), samples.rise_m[order][1:] * 1.5).sum())
