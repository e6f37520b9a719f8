"""Whether a fitted dip is a melting layer. Clutter, birds, noise and receiver faults make dips too."""

from dataclasses import dataclass

import numpy as np

from meltwatch.radar import Floats, Mask
from meltwatch.science.refine import Fitted
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Reason

SHOULDER_TOLERANCE = 0.025  # rain and dry snow stay within this of the site's background RHOHV


@dataclass(frozen=True)
class Evidence:
    correlation: float
    depth: float  # as observed, after the beam has smoothed it
    core_looks: float  # information in the dip, and on either side of it
    above_looks: float
    below_looks: float
    rhohv_above: float  # NaN where not seen
    rhohv_below: float
    peak_dbz: float
    peak_over_above_db: float
    peak_over_below_db: float
    tilts: int  # distinct elevations that show the dip
    agreement: float  # share of the information that comes from those


def weigh(fitted: Fitted) -> Evidence:
    near, layer, dip = fitted.samples, fitted.layer, fitted.dip
    weight = near.weight

    def mean(values: Floats, mask: Mask) -> float:
        mask = mask & ~np.isnan(values)
        return float(np.average(values[mask], weights=weight[mask])) if mask.any() else np.nan

    deepest = np.zeros(near.tilt.max() + 1)
    np.maximum.at(deepest, near.tilt, dip)
    share = dip / max(dip.max(), 1e-9)
    own_share = dip / np.maximum(deepest[near.tilt], 0.3 * dip.max() + 1e-9)
    middle_m = layer.top_m - layer.dip_position * layer.thickness_m
    core = (own_share > 0.5) & (share > 0.25)
    above, below = (own_share < 0.25) & (near.height_m > middle_m), (own_share < 0.25) & (near.height_m < middle_m)

    observed, modelled = near.centred(near.rhohv), near.centred(-dip)
    product, power = np.bincount(near.tilt, weight * observed * modelled), np.bincount(near.tilt, weight * modelled**2)
    shows = (product > 0.5 * power) & (power > 0.02 * power.max())
    elevations_deg = near.elevation_deg[shows[near.tilt]]

    bright = (own_share > 0.4) & (near.height_m > middle_m - 0.15 * layer.thickness_m - near.rise_m / 2)
    peak_dbz = mean(near.dbz, bright)
    return Evidence(
        correlation=float(product.sum() / np.sqrt(max(power.sum() * (weight @ observed**2), 1e-24))),
        depth=mean(near.rhohv, above) - mean(near.rhohv, core),
        core_looks=float(weight[core].sum()),
        above_looks=float(weight[above].sum()),
        below_looks=float(weight[below].sum()),
        rhohv_above=mean(near.rhohv, above),
        rhohv_below=mean(near.rhohv, below),
        peak_dbz=peak_dbz,
        peak_over_above_db=peak_dbz - mean(near.dbz, above),
        peak_over_below_db=peak_dbz - mean(near.dbz, below),
        tilts=np.unique(np.round(elevations_deg, 1)).size,
        agreement=float(power[shows].sum() / max(power.sum(), 1e-24)),
    )


def objection(evidence: Evidence, fitted: Fitted, settings: RetrievalSettings) -> Reason | None:
    if not evidence.depth >= settings.min_depth:
        return "no_dip"
    if evidence.correlation < settings.min_correlation:
        return "poor_fit"
    return None
