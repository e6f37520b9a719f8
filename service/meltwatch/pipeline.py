"""One volume in, one message out."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from meltwatch.config import RadarSettings
from meltwatch.message import Fit, Message, Radar, Sector
from meltwatch.radar import Site, Volume
from meltwatch.result import Result
from meltwatch.science.averaging import average
from meltwatch.science.beam import Beam
from meltwatch.science.calibration import zdr_bias_db
from meltwatch.science.noise import assess_noise
from meltwatch.science.paper import retrieve_paper
from meltwatch.science.profiles import vertical_profile
from meltwatch.science.qc import CleanSweep, clean
from meltwatch.science.robust import retrieve_robust
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Retrieval

DEFAULT_BEAMWIDTH_DEG = 1.0
_HEADROOM_M = 1500.0  # kept above the highest layer searched, for its upper shoulder


def process(volume: Volume, settings: RadarSettings, *, with_profile: bool = False) -> Result:
    sweeps = quality_control(volume, settings)
    found = find_layer(sweeps, settings.retrieval)
    rain_below_m = None if found.flh_m is None or found.bbt_m is None else found.flh_m - found.bbt_m
    return Result(
        message=to_message(volume, found, settings),
        curves=found.curves,
        header_freezing_level_m=volume.header_freezing_level_m,
        zdr_bias_db=None if rain_below_m is None else zdr_bias_db(sweeps, rain_below_m),
        profile=vertical_profile(sweeps, settings.profiles, settings) if with_profile and sweeps else None,
    )


def quality_control(volume: Volume, settings: RadarSettings) -> list[CleanSweep]:
    """The sweeps that have RHOHV within reach, lowest first, with noise corrected and non-weather echo marked."""
    sweeps = sorted((s for s in volume.sweeps if "RHOHV" in s.moments), key=lambda s: (s.elevation_deg, s.time))
    altitude_m = _site(volume, settings).altitude_m
    cleaned = []
    for sweep, noise in zip(sweeps, assess_noise(sweeps, settings), strict=True):
        beamwidth_deg = settings.beamwidth_deg or sweep.beamwidth_deg or DEFAULT_BEAMWIDTH_DEG
        beam = Beam(round(sweep.elevation_deg, 2), round(beamwidth_deg, 3), round(altitude_m))
        cleaned.append(clean(sweep, beam, noise, settings.qc, settings.retrieval.max_flh_m + _HEADROOM_M))
    return [sweep for sweep in cleaned if sweep.range_m.size > 1]


def find_layer(sweeps: Sequence[CleanSweep], settings: RetrievalSettings) -> Retrieval:
    if not sweeps:
        return Retrieval("insufficient_data", "no_precipitation")
    if settings.method == "paper":
        return retrieve_paper(sweeps)
    return retrieve_robust([average(sweep, settings.sectors) for sweep in sweeps], settings)


def to_message(volume: Volume, found: Retrieval, settings: RadarSettings) -> Message:
    site = _site(volume, settings)
    compared = [curves for curves in found.curves if np.isfinite(curves.observed + curves.fitted).any()]
    return Message(
        radar=Radar(**asdict(site)),
        time=volume.time,
        status=found.status,
        reason=found.reason,
        flh_m=_metres(found.flh_m),
        bbt_m=_metres(found.bbt_m),
        flh_sigma_m=_metres(found.flh_sigma_m),
        bbt_sigma_m=_metres(found.bbt_sigma_m),
        sectors=tuple(
            Sector(
                azimuth_from_deg=sector.azimuth_from_deg,
                azimuth_to_deg=sector.azimuth_to_deg,
                flh_m=round(sector.flh_m),
                bbt_m=_metres(sector.bbt_m),
                flh_sigma_m=round(sector.flh_sigma_m),
                distance_m=round(sector.distance_m),
            )
            for sector in found.sectors
        ),
        fit=Fit(
            method=settings.retrieval.method,
            correlation=None if found.correlation is None else round(found.correlation, 3),
            rhohv_min=None if found.layer is None else round(found.layer.rhohv_outside - found.layer.depth, 3),
            elevations_deg=tuple(curves.elevation_deg for curves in compared),
            flags=found.flags,
        ),
        inputs=volume.inputs,
    )


def _site(volume: Volume, settings: RadarSettings) -> Site:
    return volume.site if settings.altitude_m is None else replace(volume.site, altitude_m=settings.altitude_m)


def _metres(value: float | None) -> int | None:
    return None if value is None else round(value)
