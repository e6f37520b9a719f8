"""One volume in, one message out."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from meltwatch.config import RadarSettings
from meltwatch.message import Fit, Message, Radar, Sector
from meltwatch.radar import Site, Sweep, Volume
from meltwatch.result import Result
from meltwatch.science.beam import Beam
from meltwatch.science.cleaning.calibration import VERTICAL_DEG, zdr_bias_db
from meltwatch.science.cleaning.noise import Noise, assess_noise
from meltwatch.science.cleaning.qc import CleanSweep, clean
from meltwatch.science.fitting.averaging import average
from meltwatch.science.paper import retrieve_paper
from meltwatch.science.profiles import VerticalProfile, vertical_profile
from meltwatch.science.robust import retrieve_robust
from meltwatch.science.settings import RetrievalSettings
from meltwatch.science.verdict import Retrieval
from meltwatch.vpr import with_fitted_vpr

DEFAULT_BEAMWIDTH_DEG = 1.0
_HEADROOM_M = 1500.0  # kept above the highest layer searched, for its upper shoulder


class _Scan(NamedTuple):
    sweep: Sweep
    beam: Beam
    noise: Noise | None


def process(volume: Volume, settings: RadarSettings, *, with_profile: bool = False) -> Result:
    scans = _scans(volume, settings)
    # Each sweep is reduced to curves before the next is cleaned, so that only one is in memory at a time.
    found = find_layer(_cleaned(scans, settings), settings.retrieval)
    return Result(
        message=with_fitted_vpr(to_message(volume, found, settings), volume, settings),
        curves=found.curves,
        header_freezing_level_m=volume.header_freezing_level_m,
        zdr_bias_db=_zdr_bias_db(scans, found, settings),
        profile=_profile(scans, settings) if with_profile else None,
    )


def quality_control(volume: Volume, settings: RadarSettings) -> list[CleanSweep]:
    """The sweeps that have RHOHV within reach, lowest first, with noise corrected and non-weather echo marked."""
    return list(_cleaned(_scans(volume, settings), settings))


def find_layer(sweeps: Iterable[CleanSweep], settings: RetrievalSettings) -> Retrieval:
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


def _scans(volume: Volume, settings: RadarSettings) -> list[_Scan]:
    sweeps = sorted((s for s in volume.sweeps if "RHOHV" in s.moments), key=lambda s: (s.elevation_deg, s.time))
    altitude_m = round(_site(volume, settings).altitude_m)
    scans = []
    for sweep, noise in zip(sweeps, assess_noise(sweeps, settings), strict=True):
        beamwidth_deg = settings.beamwidth_deg or sweep.beamwidth_deg or DEFAULT_BEAMWIDTH_DEG
        scans.append(_Scan(sweep, Beam(round(sweep.elevation_deg, 2), round(beamwidth_deg, 3), altitude_m), noise))
    return scans


def _cleaned(scans: Iterable[_Scan], settings: RadarSettings) -> Iterator[CleanSweep]:
    max_height_m = settings.retrieval.max_flh_m + _HEADROOM_M
    return filter(lambda sweep: sweep.range_m.size > 1, (clean(*scan, settings.qc, max_height_m) for scan in scans))


def _zdr_bias_db(scans: Iterable[_Scan], found: Retrieval, settings: RadarSettings) -> float | None:
    if found.flh_m is None or found.bbt_m is None:
        return None
    vertical = (scan for scan in scans if scan.beam.elevation_deg >= VERTICAL_DEG)
    return zdr_bias_db(list(_cleaned(vertical, settings)), below_m=found.flh_m - found.bbt_m)


def _profile(scans: Iterable[_Scan], settings: RadarSettings) -> VerticalProfile | None:
    nearest_first = sorted(scans, key=lambda scan: abs(scan.beam.elevation_deg - settings.profiles.elevation_deg))
    sweep = next(_cleaned(nearest_first, settings), None)
    return None if sweep is None else vertical_profile(sweep, settings.profiles, settings)


def _site(volume: Volume, settings: RadarSettings) -> Site:
    return volume.site if settings.altitude_m is None else replace(volume.site, altitude_m=settings.altitude_m)


def _metres(value: float | None) -> int | None:
    return None if value is None else round(value)
