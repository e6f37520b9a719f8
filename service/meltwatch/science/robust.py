"""The default method: search the grid, refine the best candidates, and accept one only if it is a melting layer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from math import hypot
from typing import NamedTuple

import numpy as np

from meltwatch.science.fitting.averaging import Curves
from meltwatch.science.fitting.evidence import Evidence, weigh
from meltwatch.science.fitting.judge import absence, is_suspicious, objection
from meltwatch.science.fitting.refine import MAX_THICKNESS_M, MIN_THICKNESS_M, Fitted, refine
from meltwatch.science.fitting.samples import Samples, gather
from meltwatch.science.fitting.search import THICKNESSES_M, TOP_STEP_M, information, search
from meltwatch.science.fitting.sectors import fit_sectors
from meltwatch.science.layer import Layer
from meltwatch.science.score_grid import ScoreGrid
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Flag, Reason, Retrieval, SectorLayer, TiltCurves

_CANDIDATES = 3
_SLOPING_M = 100.0  # standard deviation of the layer's height between sectors


class _Candidate(NamedTuple):
    fitted: Fitted
    evidence: Evidence
    objection: Reason | None


def retrieve_robust(tilts: Sequence[Curves], settings: RetrievalSettings) -> Retrieval:
    if not tilts:
        return Retrieval("insufficient_data", "no_precipitation")
    weights = [information(curves, settings) for curves in tilts]
    grids, views = search(tilts, weights, settings), gather(tilts, weights)
    best, plausible = _choose(_candidates(grids[0], views.of(np.array([0])), tilts, settings), settings)
    if best is not None and best.objection is None:
        sectors = tuple(fit_sectors(best.fitted.layer, grids, views, tilts, settings))
        found = _allow_for_slope(_detection(best, sectors, settings))
    elif best is not None and plausible:
        found = Retrieval("insufficient_data", best.objection)
    else:
        found = Retrieval(*absence(views.of(0), settings))
    if best is not None:
        found = replace(found, layer=best.fitted.layer, correlation=best.evidence.correlation)
    return replace(found, curves=_curves(tilts, best.fitted if best else None, settings), grid=grids[0])


def _candidates(
    grid: ScoreGrid, samples: Samples, tilts: Sequence[Curves], settings: RetrievalSettings
) -> Iterator[_Candidate]:
    for top_m, thickness_m in islice(grid.peaks(), _CANDIDATES):
        (fitted,) = refine([Layer.typical(top_m, thickness_m, settings.shape)], samples, tilts, settings)
        if fitted is not None:
            evidence = weigh(fitted)
            yield _Candidate(fitted, evidence, objection(evidence, fitted, settings))


def _choose(candidates: Iterator[_Candidate], settings: RetrievalSettings) -> tuple[_Candidate | None, bool]:
    """The candidate to report, and whether it may be a layer."""
    tried = []
    for candidate in candidates:
        if candidate.objection is None and candidate.evidence.bottom_seen:
            return candidate, True
        tried.append(candidate)
    plausible = [c for c in tried if c.objection is None or is_suspicious(c.evidence, c.fitted, settings)]
    if not plausible:
        return (tried[0] if tried else None), False
    # Under anything like a layer it rains, so a dip that reaches the ground there is not melting.
    highest_bottom_m = max(c.fitted.layer.bottom_m for c in plausible)
    uppermost = [c for c in plausible if c.fitted.layer.top_m > highest_bottom_m]
    return min(uppermost, key=lambda c: c.objection is not None), True


def _detection(best: _Candidate, sectors: tuple[SectorLayer, ...], settings: RetrievalSettings) -> Retrieval:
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
        flh_sigma_m=fitted.top_sigma_m,
        bbt_sigma_m=fitted.thickness_sigma_m if evidence.bottom_seen else None,
        flags=tuple(flag for flag, raised in flags.items() if raised),
        sectors=sectors,
    )


def _allow_for_slope(found: Retrieval) -> Retrieval:
    """Averaging round a sloping layer smears it, so that its top reads as that of the highest side: use the sectors."""
    sectors = found.sectors
    if len(sectors) < 3 or found.flh_sigma_m is None:
        return found
    thicknesses_m = [sector.bbt_m for sector in sectors if sector.bbt_m is not None]
    tops_m = np.array([sector.flh_m for sector in sectors])
    # The middle of a dip is better known than its top.
    spread_m = float(np.std(tops_m - np.array(thicknesses_m) / 2 if len(thicknesses_m) == len(sectors) else tops_m))
    if spread_m < _SLOPING_M:
        return found
    return replace(
        found,
        flh_m=float(tops_m.mean()),
        bbt_m=float(np.mean(thicknesses_m)) if thicknesses_m and found.bbt_m else found.bbt_m,
        flh_sigma_m=hypot(found.flh_sigma_m, spread_m / len(sectors) ** 0.5),
        flags=(*found.flags, "sloping"),
    )


def _curves(tilts: Sequence[Curves], fitted: Fitted | None, settings: RetrievalSettings) -> tuple[TiltCurves, ...]:
    modelled = np.full((len(tilts), max(curves.rhohv.shape[1] for curves in tilts)), np.nan)
    if fitted is not None:
        modelled[fitted.samples.tilt, fitted.samples.bin] = fitted.rhohv
    return tuple(
        TiltCurves(
            curves.geometry.beam.elevation_deg,
            curves.geometry.range_m,
            curves.geometry.height_m,
            np.where(curves.coverage[0] >= settings.min_coverage, curves.rhohv[0], np.nan),
            model[: curves.rhohv.shape[1]],
        )
        for curves, model in zip(tilts, modelled, strict=True)
    )
