"""The default method: search the grid, refine the best candidates, and accept one only if it is a melting layer."""

from collections.abc import Sequence
from dataclasses import replace
from math import hypot

import numpy as np

from meltwatch.science.cleaning.scale import LOWEST_BACKGROUND
from meltwatch.science.fitting.averaging import Curves
from meltwatch.science.fitting.refine import MAX_THICKNESS_M, MIN_THICKNESS_M, Fitted
from meltwatch.science.fitting.samples import Samples, gather
from meltwatch.science.fitting.search import THICKNESSES_M, TOP_STEP_M, information, search
from meltwatch.science.judging.absence import absence
from meltwatch.science.judging.candidates import Candidate, candidates
from meltwatch.science.sectors import fit_sectors
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import PROOF_LOG_ODDS, Flag, Retrieval, SectorLayer, TentativeLayer, TiltCurves

_SLOPING_M = 100.0  # standard deviation of the layer's height between sectors
_RAIN_GAP_M, _MIN_RAIN_INFORMATION = 300.0, 1.0


def retrieve_robust(tilts: Sequence[Curves], settings: RetrievalSettings, scale: float | None = 1.0) -> Retrieval:
    """`scale` is what RHOHV has been divided by. The values of RHOHV in the answer are as measured."""
    if not tilts:
        return Retrieval("insufficient_data", "no_precipitation")
    weights = [information(curves, settings) for curves in tilts]
    grids, views = search(tilts, weights, settings), gather(tilts, weights)
    if scale is None:
        curves = _curves(tilts, None, settings, 1.0)
        return Retrieval("insufficient_data", "low_background", "rhohv_scale", curves=curves, grid=grids[0])
    tried = candidates(grids[0], views.of(np.array([0])), tilts, settings)
    best = tried[0] if tried else None
    if best is not None and best.suspect and best.evidence.background * scale < LOWEST_BACKGROUND:
        found = Retrieval("insufficient_data", "low_background", "rhohv_scale")
    elif best is not None and best.reason is None:
        sectors = tuple(fit_sectors(best.fitted.layer, grids, views, tilts, settings))
        found = _allow_for_slope(_detection(best, sectors, settings))
        found = replace(found, rhohv_in_rain=_rhohv_in_rain(views.of(0), best.fitted.layer.bottom_m, scale))
    else:
        found = absence(views.of(0), tried, tilts[0].geometry.beam.altitude_m, settings.max_flh_m, scale)
        found = replace(found, tentative=_tentative(best) if best and best.is_tentative else None)
    if best is not None:
        layer = best.fitted.layer
        layer = layer._replace(rhohv_outside=layer.rhohv_outside * scale, depth=layer.depth * scale)
        found = replace(found, layer=layer, correlation=best.evidence.correlation)
    return replace(found, curves=_curves(tilts, best.fitted if best else None, settings, scale), grid=grids[0])


def _tentative(best: Candidate) -> TentativeLayer:
    layer = best.fitted.layer
    bbt_m = layer.thickness_m if best.evidence.bottom_seen else None
    # A layer refused for its width or its fit may have any odds, yet must still wait for another volume.
    return TentativeLayer(layer.top_m, bbt_m, best.flh_sigma_m, min(best.contest.log_odds, 0.9 * PROOF_LOG_ODDS))


def _rhohv_in_rain(samples: Samples, bottom_m: float, scale: float) -> float | None:
    weight = samples.information * (samples.height_m + 2 * samples.sigma_m < bottom_m - _RAIN_GAP_M)
    return float(weight @ samples.rhohv / weight.sum()) * scale if weight.sum() >= _MIN_RAIN_INFORMATION else None


def _detection(best: Candidate, sectors: tuple[SectorLayer, ...], settings: RetrievalSettings) -> Retrieval:
    fitted, evidence, layer = best.fitted, best.evidence, best.fitted.layer
    top_inside = settings.min_flh_m + TOP_STEP_M / 2 < layer.top_m < settings.max_flh_m - TOP_STEP_M / 2
    thickness_inside = MIN_THICKNESS_M < layer.thickness_m < min(THICKNESSES_M[-1], MAX_THICKNESS_M)
    flags: dict[Flag, bool] = {
        "grid_edge": not top_inside or (evidence.bottom_seen and not thickness_inside),
        "bottom_not_seen": not evidence.bottom_seen,
        "single_tilt": evidence.tilts < 2,
    }
    return Retrieval(
        "detected",
        flh_m=layer.top_m,
        bbt_m=layer.thickness_m if evidence.bottom_seen else None,
        flh_sigma_m=best.flh_sigma_m,
        bbt_sigma_m=fitted.thickness_sigma_m if evidence.bottom_seen else None,
        flags=tuple(flag for flag, raised in flags.items() if raised),
        sectors=sectors,
    )


def _allow_for_slope(found: Retrieval) -> Retrieval:
    """Averaging round a sloping layer smears it, so that its top reads as that of the highest side: use the sectors."""
    sectors = found.sectors
    if len(sectors) < 3 or found.flh_m is None or found.flh_sigma_m is None:
        return found
    thicknesses_m = [sector.bbt_m for sector in sectors if sector.bbt_m is not None]
    tops_m = np.array([sector.flh_m for sector in sectors])
    # The middle of a dip is better known than its top.
    spread_m = float(np.std(tops_m - np.array(thicknesses_m) / 2 if len(thicknesses_m) == len(sectors) else tops_m))
    if spread_m < _SLOPING_M:
        return found
    # Sectors that differ by more than their sigmas count alike; a vague one counts less.
    variances = np.array([sector.flh_sigma_m for sector in sectors]) ** 2
    mean_top_m = float(np.average(tops_m, weights=1 / (variances + spread_m**2)))
    # Vague sectors scatter without any slope, and one more or less of them must not make the height jump.
    trust = spread_m**2 / (spread_m**2 + float(variances.mean()))
    bbt_m = found.bbt_m
    if bbt_m and thicknesses_m:
        bbt_m += trust * (float(np.mean(thicknesses_m)) - bbt_m)
    return replace(
        found,
        flh_m=found.flh_m + trust * (mean_top_m - found.flh_m),
        bbt_m=bbt_m,
        flh_sigma_m=hypot(found.flh_sigma_m, spread_m / len(sectors) ** 0.5),
        flags=(*found.flags, "sloping"),
    )


def _curves(
    tilts: Sequence[Curves], fitted: Fitted | None, settings: RetrievalSettings, scale: float
) -> tuple[TiltCurves, ...]:
    modelled = np.full((len(tilts), max(curves.rhohv.shape[1] for curves in tilts)), np.nan)
    if fitted is not None:
        modelled[fitted.samples.tilt, fitted.samples.bin] = fitted.rhohv
    return tuple(
        TiltCurves(
            curves.geometry.beam.elevation_deg,
            curves.geometry.range_m,
            curves.geometry.height_m,
            np.where(curves.coverage[0] >= settings.min_coverage, curves.rhohv[0] * scale, np.nan),
            model[: curves.rhohv.shape[1]] * scale,
        )
        for curves, model in zip(tilts, modelled, strict=True)
    )
