"""What the curves say about a fitted dip, measured without trusting the fitted shape."""

from dataclasses import dataclass

import numpy as np

from meltwatch.radar import Floats, Mask
from meltwatch.science.fitting.refine import Fitted

_SHOULDER_LOOKS = 0.15


@dataclass(frozen=True)
class Evidence:
    """Means are NaN where nothing was seen. A look is 100 m of height seen well by one tilt."""

    correlation: float
    rhohv_core: float
    rhohv_above: float
    rhohv_below: float
    core_looks: float
    purity: float  # share of the strong echo in the core that QC kept
    peak_dbz: float
    peak_over_above_db: float
    peak_over_below_db: float
    tilts: int  # distinct elevations that show the dip
    agreement: float  # of the tilts that should show it, the share that do, by information

    @property
    def depth(self) -> float:
        """As observed, after the beam has smoothed it."""
        return self.rhohv_above - self.rhohv_core

    @property
    def top_seen(self) -> bool:
        return not np.isnan(self.rhohv_above)

    @property
    def bottom_seen(self) -> bool:
        return not np.isnan(self.rhohv_below)


def weigh(fitted: Fitted) -> Evidence:
    near, layer, dip = fitted.samples, fitted.layer, fitted.dip
    weight = near.weight

    def mean(values: Floats, mask: Mask, min_looks: float = 0.0) -> float:
        mask = mask & ~np.isnan(values)
        looks = weight[mask].sum()
        return float(values[mask] @ weight[mask] / looks) if looks > min_looks else np.nan

    # A wide beam shows a shallower dip, so each tilt is measured against its own deepest point.
    deepest = np.full(near.tilt.max() + 1, 0.3 * max(dip.max(), 1e-6))
    np.maximum.at(deepest, near.tilt, dip)
    share = dip / deepest[near.tilt]
    over_minimum_m = near.height_m - (layer.top_m - layer.dip_position * layer.thickness_m)
    core, above, below = share > 0.5, (share < 0.25) & (over_minimum_m > 0), (share < 0.25) & (over_minimum_m < 0)
    bright = (share > 0.4) & (over_minimum_m > -0.15 * layer.thickness_m - near.rise_m / 2)

    observed, modelled = near.centred(near.rhohv), near.centred(-dip)
    product, power = (np.bincount(near.tilt, weight * modelled * other) for other in (observed, modelled))
    shows = (product > 0.5 * power) & (power > 0.02 * power.max())
    peak_dbz = mean(near.dbz, bright if bright.any() else core)
    return Evidence(
        correlation=float(product.sum() / np.sqrt(max(power.sum() * (weight @ observed**2), 1e-24))),
        rhohv_core=mean(near.rhohv, core),
        rhohv_above=mean(near.rhohv, above, _SHOULDER_LOOKS),
        rhohv_below=mean(near.rhohv, below, _SHOULDER_LOOKS),
        core_looks=float(weight[core].sum()),
        purity=mean(near.purity, core),
        peak_dbz=peak_dbz,
        peak_over_above_db=peak_dbz - mean(near.dbz, above),
        peak_over_below_db=peak_dbz - mean(near.dbz, below),
        tilts=np.unique(np.round(near.elevation_deg[shows[near.tilt]], 1)).size,
        agreement=float(power[shows].sum() / max(power.sum(), 1e-24)),
    )
