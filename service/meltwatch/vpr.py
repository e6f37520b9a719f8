"""Between a message's `vpr` and the arrays of `science.correction`, in both directions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meltwatch.config import RadarSettings
from meltwatch.message import Message, Vpr, VprSlope
from meltwatch.radar import Floats, Sweep, Volume
from meltwatch.science.beam import Beam
from meltwatch.science.correction.columns import sample_columns
from meltwatch.science.correction.gates import Corrector, Planes
from meltwatch.science.correction.harm import HarmCheck
from meltwatch.science.correction.profile import TYPICAL_THICKNESS_M, Profile, Slope, layer_prior, snow_prior
from meltwatch.science.correction.profile_fit import fit_profile
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.science.correction.tilts import Tilt

DEFAULT_BEAMWIDTH_DEG = 1.0

_USUAL_DISTANCE_M = 20_000  # of sectors in older messages, which do not state it
_NEAR_GROUND_M = 1000
_UNCHANGED = {"none": "no profile is known", "rejected": "its tilts contradict the profile"}


def with_fitted_vpr(message: Message, volume: Volume, settings: RadarSettings) -> Message:
    """Adds the beam width, and the profile if this volume shows one."""
    if message.fit is None:
        return message
    beamwidth_deg = beamwidth_of(volume, settings)
    tilts = tilts_of(volume.sweeps, beamwidth_deg, message)
    vpr = None
    # Where the phase is unknown, the history or the model may yet show it to be snow.
    if message.flh_m is not None or phase_at_ground(message) in ("snow", "unknown"):
        thickness_m = message.bbt_m or TYPICAL_THICKNESS_M
        prior = (
            snow_prior(message.radar.altitude_m) if message.flh_m is None else layer_prior(message.flh_m, thickness_m)
        )
        if columns := sample_columns(tilts, prior.profile, settings.correction):
            slope = slope_in_sectors(message)
            beams = columns.beams(prior.profile, _slope(slope))
            if profile := fit_profile(columns, beams, prior):
                profile = HarmCheck(columns, beams, profile).harmless(profile)
                vpr = to_vpr(profile, "fitted", 0, beamwidth_deg, message.flh_sigma_m, slope)
    return message.model_copy(
        update={"vpr": vpr, "fit": message.fit.model_copy(update={"beamwidth_deg": beamwidth_deg})}
    )


def beamwidth_of(volume: Volume, settings: RadarSettings) -> float:
    stated_deg = (sweep.beamwidth_deg for sweep in volume.sweeps)
    return round(settings.beamwidth_deg or next(filter(None, stated_deg), DEFAULT_BEAMWIDTH_DEG), 3)


def phase_at_ground(message: Message) -> str | None:
    """That of `layer_free`, unless it was seen only aloft, as in the anvil of a summer storm."""
    if (free := message.layer_free) is None or message.flh_m is not None:
        return None
    is_low = free.from_m <= message.radar.altitude_m + _NEAR_GROUND_M
    return free.phase if is_low or message.status == "no_melting_layer" else None


def tilts_of(sweeps: Sequence[Sweep], beamwidth_deg: float, message: Message) -> list[Tilt]:
    return [Tilt(sweep, Beam(sweep.elevation_deg, beamwidth_deg, message.radar.altitude_m)) for sweep in sweeps]


def to_vpr(
    profile: Profile,
    source: str,
    age_s: int | None,
    beamwidth_deg: float,
    top_sigma_m: int | None,
    slope: VprSlope | None,
) -> Vpr:
    return Vpr(
        source=source,
        age_s=age_s,
        beamwidth_deg=beamwidth_deg,
        top_m=None if profile.top_m is None else round(profile.top_m),
        bottom_m=None if profile.bottom_m is None else round(profile.bottom_m),
        top_sigma_m=None if profile.top_m is None else top_sigma_m,
        heights_m=tuple(map(round, profile.height_m.tolist())),
        relative_db=tuple(profile.db.round(1).tolist()),
        sigmas_db=tuple(profile.sigma_db.round(1).tolist()),
        slope=slope,
    )


def profile_of(vpr: Vpr) -> Profile:
    return Profile(vpr.top_m, vpr.bottom_m, *np.array([vpr.heights_m, vpr.relative_db, vpr.sigmas_db]))


def slope_in_sectors(message: Message) -> VprSlope | None:
    """By the middle of each sector's layer, which is surer than its top, and nearer to the bright band's peak."""
    if len(sectors := message.sectors) < 2:
        return None
    middles_m = np.array([s.flh_m - (s.bbt_m or message.bbt_m or 0) / 2 for s in sectors])
    return VprSlope(
        distance_m=max(round(sum(s.distance_m or _USUAL_DISTANCE_M for s in sectors) / len(sectors)), 1),
        azimuths_deg=tuple(
            (s.azimuth_from_deg + (s.azimuth_to_deg - s.azimuth_from_deg) % 360 / 2) % 360 for s in sectors
        ),
        shifts_m=tuple(map(round, (middles_m - middles_m.mean()).tolist())),
    )


def _slope(slope: VprSlope | None) -> Slope:
    return Slope() if slope is None else Slope(slope.azimuths_deg, slope.shifts_m, slope.distance_m)


class Correction(NamedTuple):
    """A message's profile, set against one volume."""

    message: Message
    source: str  # the profile's; "none" without one; "rejected" if the volume's own tilts contradict it
    corrector: Corrector | None = None

    @classmethod
    def of(cls, message: Message, sweeps: Sequence[Sweep], settings: CorrectionSettings) -> "Correction":
        if (vpr := message.vpr) is None:
            return cls(message, "none")
        profile, slope = profile_of(vpr), _slope(vpr.slope)
        tilts = tilts_of(sweeps, vpr.beamwidth_deg, message)
        columns = None if vpr.source == "fitted" else sample_columns(tilts, profile, settings)
        if columns and HarmCheck(columns, columns.beams(profile, slope), profile).is_harmed_by(profile):
            return cls(message, "rejected")
        return cls(message, vpr.source, Corrector(profile, slope, vpr.top_sigma_m or 0, tilts, settings))

    def planes(self, elevation_deg: float, azimuth_deg: Floats, range_m: Floats, out: Planes | None = None) -> Planes:
        planes = out or Planes.empty((azimuth_deg.size, range_m.size))
        if self.corrector and self.message.vpr:
            beam = Beam(elevation_deg, self.message.vpr.beamwidth_deg, self.message.radar.altitude_m)
            self.corrector.fill(planes, beam, azimuth_deg, range_m)
        else:
            planes.leave_untouched(slice(None))
        return planes


def outcome(source: str) -> str:
    """`Correction.source` in words."""
    return f"left unchanged, as {_UNCHANGED[source]}" if source in _UNCHANGED else f"corrected with a {source} profile"
