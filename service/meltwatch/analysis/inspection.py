"""All that can be drawn of one volume, gathered in a worker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from meltwatch.config import RadarSettings
from meltwatch.message import Message
from meltwatch.pipeline import find_layer, quality_control
from meltwatch.radar import Floats, Mask, Quantity, Sweep, Volume
from meltwatch.science.beam import Beam
from meltwatch.science.cleaning.calibration import calibrated_moments
from meltwatch.science.cleaning.qc import CleanSweep
from meltwatch.science.verdict import Retrieval
from meltwatch.to_message import to_message

_MIN_ECHO = 0.02  # share of a tilt's gates, for it to be worth a picture
_ABOVE_M = 500.0


@dataclass(frozen=True, eq=False)
class Scan:
    beam: Beam
    azimuth_deg: Floats
    range_m: Floats
    moments: Mapping[Quantity, Floats]  # [ray, gate]


@dataclass(frozen=True, eq=False)
class Inspection:
    message: Message
    found: Retrieval
    settings: RadarSettings
    measured: Scan | None  # one tilt as the file has it; None if no tilt has gates within reach
    cleaned: Scan | None  # the same after QC and calibration


def inspect(volume: Volume, settings: RadarSettings, elevation_deg: float | None, *, any_tilt: bool) -> Inspection:
    """The tilt nearest `elevation_deg` (default: the profiles'). Unless `any_tilt`, one that shows something."""
    sweeps = quality_control(volume, settings)
    found = find_layer(volume, settings)
    message = to_message(volume, found, settings)
    if not sweeps:
        return Inspection(message, found, settings, None, None)
    wanted_deg = settings.profiles.elevation_deg if elevation_deg is None else elevation_deg
    sweep = min(sweeps if any_tilt else _telling(sweeps, found), key=lambda s: abs(s.beam.elevation_deg - wanted_deg))
    keep = sweep.keep
    moments = {name: np.where(keep, values, np.nan) for name, values in calibrated_moments(sweep, settings).items()}
    cleaned = Scan(sweep.beam, sweep.azimuth_deg, sweep.range_m, moments)
    return Inspection(message, found, settings, _as_measured(volume.sweeps, sweep), cleaned)


def _telling(sweeps: Sequence[CleanSweep], found: Retrieval) -> Sequence[CleanSweep]:
    """The tilts that hold precipitation above the layer that was found, else any echo, else the lowest."""
    above = [
        s for s in sweeps if found.flh_m and _has_echo(s.keep[:, s.beam.height_m(s.range_m) > found.flh_m + _ABOVE_M])
    ]
    return above or [sweep for sweep in sweeps if _has_echo(sweep.strong)] or sweeps[:1]


def _has_echo(gates: Mask) -> bool:
    return bool(gates.sum() > _MIN_ECHO * gates.size)


def _as_measured(sweeps: Sequence[Sweep], clean: CleanSweep) -> Scan:
    with_rhohv = (sweep for sweep in sweeps if "RHOHV" in sweep.moments)
    sweep = min(with_rhohv, key=lambda s: (abs(round(s.elevation_deg, 2) - clean.beam.elevation_deg), s.time))
    gates = slice(0, max(int(np.searchsorted(sweep.range_m, clean.range_m[-1], "right")), 2))
    moments = {name: sweep.values(name, gates) for name in clean.moments if name in sweep.moments}
    return Scan(clean.beam, sweep.azimuth_deg, sweep.range_m[gates], moments)
