"""Vertical profiles of the four moments (section 2 of Tabary et al. 2006)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from meltwatch.radar import Floats, Quantity
from meltwatch.science.cleaning.calibration import calibrated_moments
from meltwatch.science.cleaning.qc import CleanSweep
from meltwatch.science.fitting.averaging import gate_means
from meltwatch.science.settings import Calibration, ProfileSettings


@dataclass(frozen=True, eq=False)
class VerticalProfile:
    """Azimuth means of one tilt after QC, NaN where too few azimuths hold precipitation."""

    elevation_deg: float
    height_m: Floats
    means: Mapping[Quantity, Floats]  # those of DBZH, ZDR, PHIDP and RHOHV that the sweep has


def vertical_profile(sweep: CleanSweep, settings: ProfileSettings, calibration: Calibration) -> VerticalProfile:
    means = {}
    for quantity, values in calibrated_moments(sweep, calibration).items():
        mean, coverage = gate_means(values, sweep.keep)
        means[quantity] = np.where(coverage >= settings.min_coverage, mean, np.nan)
    return VerticalProfile(sweep.beam.elevation_deg, sweep.beam.height_m(sweep.range_m), means)
