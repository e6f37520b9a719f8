"""The layer by azimuth sector, for when a front makes it slope."""

from collections.abc import Iterator, Sequence

import numpy as np

from meltwatch.science.fitting.averaging import Curves
from meltwatch.science.fitting.refine import refine
from meltwatch.science.fitting.samples import Samples
from meltwatch.science.judging.candidates import MAX_SIGMA_M
from meltwatch.science.judging.evidence import Evidence
from meltwatch.science.layer import Layer
from meltwatch.science.score_grid import ScoreGrid
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import SectorLayer

_REACH_M = 900.0  # a dip farther than this from the all-round layer is something else
_SAME_LAYER_M = 100.0


def fit_sectors(
    all_round: Layer,
    grids: Sequence[ScoreGrid],
    views: Samples,
    tilts: Sequence[Curves],
    settings: RetrievalSettings,
) -> Iterator[SectorLayer]:
    """The all-round fit has shown that there is a layer, so a sector only has to show where."""
    starts = {view: start for view in range(1, len(grids)) if (start := _start(all_round, grids[view]))}
    if not starts:
        return
    count = len(grids) - 1  # view 0 is all round
    found = refine(list(starts.values()), views.of(np.array(list(starts))), tilts, settings, sectors=True)
    for view, fitted in zip(starts, found, strict=True):
        if fitted is None or fitted.top_sigma_m > MAX_SIGMA_M:
            continue
        evidence, layer = Evidence(fitted, tilts[0].geometry.beam.altitude_m), fitted.layer
        fits = evidence.correlation >= settings.min_correlation and evidence.depth >= settings.min_depth
        if fits and evidence.core_information >= 1 and abs(layer.middle_m - all_round.middle_m) <= _REACH_M:
            yield SectorLayer(
                azimuth_from_deg=(view - 1) * 360 / count,
                azimuth_to_deg=view * 360 / count,
                distance_m=fitted.distance_m,
                flh_m=layer.top_m,
                bbt_m=layer.thickness_m if evidence.bottom_seen else None,
                flh_sigma_m=fitted.top_sigma_m,
            )


def _start(all_round: Layer, grid: ScoreGrid) -> Layer | None:
    if (best := grid.best_near(all_round.middle_m, _REACH_M)) is None:
        return None
    own = all_round._replace(top_m=best[0], thickness_m=best[1])
    return all_round if abs(own.middle_m - all_round.middle_m) < _SAME_LAYER_M else own
