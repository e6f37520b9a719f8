"""System biases of ZDR and PHIDP: measuring them, and taking them out."""

from collections.abc import Sequence

import numpy as np

from meltwatch.radar import Floats, Mask, Quantity
from meltwatch.science.cleaning.qc import CleanSweep
from meltwatch.science.settings import Calibration

VERTICAL_DEG = 88.0
_PURE_RHOHV = 0.97  # rain or dry snow: no phase shift on backscatter
_FIRST_GATES = 10  # near enough that propagation has added little phase
_HARMONICS = 2
_MIN_RAY_SHARE = 0.1


def calibrated_moments(sweep: CleanSweep, calibration: Calibration) -> dict[Quantity, Floats]:
    """The sweep's moments less the ZDR bias and the PHIDP offset. PHIDP is given from -90 to 270 degrees."""
    moments = dict(sweep.moments)
    if "ZDR" in moments:
        moments["ZDR"] = moments["ZDR"] - calibration.zdr_bias_db
    if "PHIDP" in moments:
        offset_deg = phidp_offset_deg(sweep, calibration).astype(np.float32)
        moments["PHIDP"] = (moments["PHIDP"] - offset_deg[:, None] + 90) % 360 - 90
    return moments


def phidp_offset_deg(sweep: CleanSweep, calibration: Calibration) -> Floats:
    """The system phase of each ray. What is not configured is estimated from each ray's first pure precipitation."""
    rays, phasors = _first_phasors(sweep)
    table_deg = calibration.phidp_azimuth_offsets_deg
    if table_deg is None:
        varying_deg = _harmonic_fit(sweep.azimuth_deg, rays.nonzero()[0].tolist(), phasors)
    else:
        knots_deg = np.arange(len(table_deg)) * 360 / len(table_deg)
        varying_deg = np.interp(sweep.azimuth_deg, knots_deg, table_deg, period=360)

    constant_deg = calibration.phidp_offset_deg
    if constant_deg is None:
        constant_deg = float(np.angle(phasors @ np.exp(-1j * np.radians(varying_deg[rays])), deg=True))
    return varying_deg + constant_deg


def system_phase_deg(sweep: CleanSweep) -> float | None:
    """The offset as measured, from -180 to 180 degrees. None if too few rays meet pure precipitation."""
    rays, phasors = _first_phasors(sweep)
    return float(np.angle(phasors.sum(), deg=True)) if rays.mean() >= _MIN_RAY_SHARE else None


def _first_phasors(sweep: CleanSweep) -> tuple[Mask, Floats]:
    """The rays that meet enough pure precipitation, and the phase of their first gates in it."""
    pure = sweep.keep & (sweep.moments["RHOHV"] > _PURE_RHOHV) & ~np.isnan(sweep.moments["PHIDP"])
    first = pure & (np.cumsum(pure, axis=1) <= _FIRST_GATES)
    rays = first.sum(axis=1) == _FIRST_GATES
    # Phases are averaged as unit vectors, so that 359 and 1 degrees give 0.
    phase = np.radians(sweep.moments["PHIDP"][first & rays[:, None]]).reshape(-1, _FIRST_GATES)
    return rays, np.cos(phase).sum(axis=1) + 1j * np.sin(phase).sum(axis=1)


def _harmonic_fit(azimuth_deg: Floats, rays: list[int], phasors: Floats) -> Floats:
    """The zero-mean, smooth part of the phase's change with azimuth. Needs rain most of the way round."""
    if len(rays) < 0.6 * azimuth_deg.size or len(rays) < 12:
        return np.zeros(azimuth_deg.size)
    angles = np.outer(np.radians(azimuth_deg), np.arange(1, _HARMONICS + 1))
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(azimuth_deg.size)])
    departure_deg = np.angle(phasors * np.conj(phasors.sum()), deg=True)
    varying_deg: Floats = basis[:, :-1] @ np.linalg.lstsq(basis[rays], departure_deg)[0][:-1]
    return varying_deg


def zdr_bias_db(sweeps: Sequence[CleanSweep], below_m: float) -> float | None:
    """Mean ZDR of the rain in a vertical sweep, where drops look round. None without such rain.

    Only heights seen over nearly a full turn count, since the turn is what cancels canting and clutter.
    """
    means = []
    for sweep in sweeps:
        if sweep.beam.elevation_deg >= VERTICAL_DEG and "ZDR" in sweep.moments:
            zdr = sweep.moments["ZDR"]
            rain = sweep.keep & (sweep.moments["RHOHV"] > _PURE_RHOHV) & ~np.isnan(zdr)
            usable = (rain.mean(axis=0) > 0.8) & (sweep.beam.height_m(sweep.range_m) < below_m)
            means.extend(np.nanmean(np.where(rain, zdr, np.nan)[:, usable], axis=0).tolist())
    return float(np.median(means)) if len(means) >= 2 else None
