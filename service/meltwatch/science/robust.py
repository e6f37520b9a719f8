"""The default method: search the grid, refine the best candidates, and accept the first that is a melting layer."""

from collections.abc import Sequence

import numpy as np

from meltwatch.science.averaging import Curves, average
from meltwatch.science.evidence import objection, weigh
from meltwatch.science.layer import Layer
from meltwatch.science.qc import CleanSweep
from meltwatch.science.refine import Fitted, refine
from meltwatch.science.samples import gather
from meltwatch.science.search import search
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Retrieval, TiltCurves


def retrieve_robust(sweeps: Sequence[CleanSweep], settings: RetrievalSettings) -> Retrieval:
    tilts = [average(sweep, settings.sectors) for sweep in sweeps]
    grids, views = search(tilts, settings), gather(tilts, settings)
    for top_m, thickness_m in grids[0].peaks()[:3]:
        fitted = refine(Layer.typical(top_m, thickness_m, settings.shape), views[0], tilts, settings)
        if fitted is None:
            continue
        evidence = weigh(fitted)
        if objection(evidence, fitted, settings) is None:
            layer = fitted.layer
            return Retrieval(
                "detected",
                None,
                layer,
                layer.top_m,
                layer.thickness_m,
                fitted.top_sigma_m,
                fitted.thickness_sigma_m,
                evidence.correlation,
                curves=_curves(tilts, fitted, settings),
                grid=grids[0],
            )
    return Retrieval("insufficient_data", "no_precipitation", curves=_curves(tilts, None, settings), grid=grids[0])


def _curves(tilts: Sequence[Curves], fitted: Fitted | None, settings: RetrievalSettings) -> tuple[TiltCurves, ...]:
    found = []
    modelled = None if fitted is None else fitted.rhohv
    for index, curves in enumerate(tilts):
        geometry = curves.geometry
        observed = np.where(curves.coverage[0] >= settings.min_coverage, curves.rhohv[0], np.nan)
        model = np.full(observed.size, np.nan)
        if fitted is not None and modelled is not None:
            own = fitted.samples.tilt == index
            model[fitted.samples.bin[own]] = modelled[own]
        found.append(TiltCurves(geometry.beam.elevation_deg, geometry.range_m, geometry.height_m, observed, model))
    return tuple(found)
