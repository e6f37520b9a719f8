"""A real volume, cut down to what a radar often sees or spoilt as a radar often spoils it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from meltwatch.radar import Floats, Mask, Moment, Quantity, Sweep, Volume

Kind = Literal["low tilts", "single tilt", "quadrant", "far", "scaled", "Z offset", "speckle"]
CUTS: tuple[Kind, ...] = ("low tilts", "single tilt", "quadrant", "far")
FEWER_TILTS: tuple[Kind, ...] = ("low tilts", "single tilt")


class View(NamedTuple):
    kind: Kind
    name: str
    volume: Volume


def views(whole: Volume) -> Iterator[View]:
    """Cuts that would leave nothing, or everything, are left out."""
    whole = replace(whole, sweeps=tuple(sweep for sweep in whole.sweeps if "RHOHV" in sweep.moments))
    yield from _fewer_tilts(whole)
    for start_deg in range(0, 360, 90):
        yield View("quadrant", f"from {start_deg}°", _each(whole, _quadrant, start_deg))
    yield View("far", "beyond 30 km", _each(whole, _beyond, 30_000))
    for scale in (0.95, 0.965, 0.98):
        yield View("scaled", f"RHOHV times {scale}", _each(whole, _scaled, scale))
    for offset_db in (-5, 5):
        yield View("Z offset", f"{offset_db:+} dB", _each(whole, _offset, offset_db))
    for share in (0.3, 0.6):
        speckled = _each(whole, _speckled, share)
        yield View("speckle", f"{share:.0%} of the gates", speckled)
        low = tuple(sweep for sweep in speckled.sweeps if sweep.elevation_deg <= 4.6)
        if 0 < len(low) < len(whole.sweeps):
            yield View("speckle", f"{share:.0%} of the gates, up to 4.6°", replace(whole, sweeps=low))


def _fewer_tilts(whole: Volume) -> Iterator[View]:
    counts = {0, len(whole.sweeps)}
    for highest_deg in (2.7, 4.6):
        low = tuple(sweep for sweep in whole.sweeps if sweep.elevation_deg <= highest_deg)
        if len(low) not in counts:
            counts.add(len(low))
            yield View("low tilts", f"up to {highest_deg}°", replace(whole, sweeps=low))
    for sweep in whole.sweeps if len(whole.sweeps) > 1 else ():
        if 2.4 <= round(sweep.elevation_deg, 1) <= 10:
            yield View("single tilt", f"{sweep.elevation_deg:.1f}°", replace(whole, sweeps=(sweep,)))


def _each(volume: Volume, change: Callable[[Sweep, float], Sweep], amount: float) -> Volume:
    return replace(volume, sweeps=tuple(change(sweep, amount) for sweep in volume.sweeps))


def _quadrant(sweep: Sweep, start_deg: float) -> Sweep:
    return _only(sweep, ((sweep.azimuth_deg - start_deg) % 360 < 90)[:, None])


def _beyond(sweep: Sweep, distance_m: float) -> Sweep:
    return _only(sweep, sweep.range_m * np.cos(np.radians(sweep.elevation_deg)) >= distance_m)


def _only(sweep: Sweep, kept: Mask) -> Sweep:
    return replace(
        sweep, moments={q: Moment(np.where(kept, sweep.values(q), np.float32("nan"))) for q in sweep.moments}
    )


def _scaled(sweep: Sweep, scale: float) -> Sweep:
    return _with(sweep, "RHOHV", lambda values: values * scale)


def _offset(sweep: Sweep, offset_db: float) -> Sweep:
    return _with(sweep, "DBZH", lambda values: values + offset_db)


def _speckled(sweep: Sweep, share: float) -> Sweep:
    """Within 25 km, on tilts up to 2.7 degrees: some gates lose up to 0.2 of RHOHV and gain up to 8 dB."""
    if sweep.elevation_deg > 2.7:
        return sweep
    rng = np.random.default_rng(round(100 * abs(sweep.elevation_deg)))
    shape = sweep.azimuth_deg.size, sweep.range_m.size
    harm = (rng.random(shape) * (rng.random(shape) < share) * (sweep.range_m < 25_000)).astype(np.float32)
    return _with(_with(sweep, "RHOHV", lambda values: values - 0.2 * harm), "DBZH", lambda values: values + 8 * harm)


def _with(sweep: Sweep, quantity: Quantity, change: Callable[[Floats], Floats]) -> Sweep:
    if quantity not in sweep.moments:
        return sweep
    return replace(sweep, moments={**sweep.moments, quantity: Moment(change(sweep.values(quantity)))})
