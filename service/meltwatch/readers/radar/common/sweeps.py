"""The last step of every reader: choose the moments, check the geometry, and say what the time means."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meltwatch.radar import Floats, Moment, Quantity, Site, Sweep, Volume
from meltwatch.readers.limits import RefusedError, check_shape

_RAW_RHOHV = ("URHOHV", "uncorrected_cross_correlation_ratio", "RhoHVu")

# Best first, in any case. The vertical channel (DBZV, SNRV) is never taken for the horizontal one.
NAMES: Mapping[Quantity, tuple[str, ...]] = {
    "DBZH": (
        *("DBZH", "DBZ", "reflectivity", "reflectivity_horizontal", "equivalent_reflectivity_factor", "REF", "ZH"),
        *("corrected_reflectivity", "TH", "DBTH", "DBT", "total_power", "total_power_horizontal"),
        *("unfiltered_reflectivity", "uncorrected_reflectivity", "UH", "dBuZ"),
    ),
    "RHOHV": (
        *("RHOHV", "cross_correlation_ratio", "cross_correlation_ratio_hv", "copol_correlation_coeff", "copol_coeff"),
        *("RHO", "corrected_cross_correlation_ratio", *_RAW_RHOHV),
    ),
    "ZDR": (
        *("ZDR", "differential_reflectivity", "log_differential_reflectivity_hv"),
        *("corrected_differential_reflectivity", "UZDR", "uncorrected_differential_reflectivity"),
        *("unfiltered_differential_reflectivity", "ZDRu"),
    ),
    "PHIDP": (
        *("PHIDP", "differential_phase", "differential_phase_hv", "PHI", "UPHIDP", "uncorrected_differential_phase"),
        *("uncorrected_unfiltered_differential_phase", "corrected_differential_phase"),
    ),
    "SNRH": (
        *("SNRHC", "SNRH", "SNR", "signal_to_noise_ratio", "signal_to_noise_ratio_hh"),
        "signal_to_noise_ratio_copolar_h",
    ),
    "SIGMA": ("SIGMA",),
}
WANTED = frozenset(name.lower() for names in NAMES.values() for name in names)

_LONGEST_CYCLE = timedelta(minutes=15)
_MAX_FIRST_GATE_M, _MAX_RANGE_M = 100e3, 2000e3


def choose_names(available: Iterable[str]) -> dict[Quantity, str]:
    """For each quantity, the best of the field names at hand."""
    spelt = {name.lower(): name for name in available}
    matches = {q: [spelt[name.lower()] for name in names if name.lower() in spelt] for q, names in NAMES.items()}
    return {quantity: found[0] for quantity, found in matches.items() if found}


def make_moment(
    codes: NDArray[Any],
    gain: float = 1.0,
    offset: float = 0.0,
    missing: Iterable[float] = (),
    no_echo: Iterable[float] = (),
) -> Moment:
    """`missing` are the codes for "not measured", and `no_echo` those for "under the threshold"."""
    if codes.dtype.kind not in "uif":
        raise RefusedError(f"a moment holds {codes.dtype}, not numbers")
    if not (0 < abs(gain) < 1e30 and abs(offset) < 1e30):
        raise RefusedError(f"a moment has an unusable scale (gain {gain}, offset {offset})")
    absent, silent = _comparable(missing, codes), _comparable(no_echo, codes)
    native = codes if codes.dtype.isnative else codes.astype(codes.dtype.newbyteorder("="))
    return Moment(native, gain, offset, tuple(sorted(absent | silent)), tuple(sorted(silent - absent)))


def _comparable(special: Iterable[float], codes: NDArray[Any]) -> set[float]:
    finite = {float(code) for code in special if math.isfinite(code)}  # NaN data decodes to NaN by itself
    if codes.dtype.kind == "f":
        return finite
    return {int(code) for code in finite if code.is_integer()}  # compared without a cast to float


def make_sweep(
    elevation_deg: float,
    azimuth_deg: ArrayLike,
    range_m: ArrayLike,
    time: datetime,
    names: Collection[str],
    load: Callable[[str], Moment],
    *,
    beamwidths_deg: Iterable[float] = (),
    noise_dbz_1km: float = math.nan,
    rhohv_is_raw: bool = False,
) -> Sweep:
    """A checked sweep. Of the fields in `names`, only the chosen ones are loaded. NaN stands for an absent number."""
    azimuths, ranges = np.asarray(azimuth_deg, np.float64), np.asarray(range_m, np.float64)
    _check_axes(azimuths, ranges)
    chosen = choose_names(names)
    moments = {quantity: load(name) for quantity, name in chosen.items()}
    for quantity, moment in moments.items():
        if moment.codes.shape != azimuths.shape + ranges.shape:
            raise RefusedError(
                f"{quantity} has shape {moment.codes.shape} in a sweep of {azimuths.size} rays x {ranges.size} gates"
            )
    if "SNRH" in moments and not _is_decibels(moments["SNRH"]):
        del moments["SNRH"]
    return Sweep(
        _checked_elevation_deg(elevation_deg),
        azimuths % 360,
        ranges,
        _checked_time(time),
        moments,
        beamwidth_deg=next((round(width, 4) for width in beamwidths_deg if 0.1 <= width <= 5), None),
        noise_dbz_1km=noise_dbz_1km if -80 <= noise_dbz_1km <= -5 else None,  # 0 is a common placeholder
        rhohv_is_raw=rhohv_is_raw or chosen.get("RHOHV", "").lower() in map(str.lower, _RAW_RHOHV),
    )


def make_volume(
    site: Site, sweeps: Sequence[Sweep], name: str, nominal: datetime | None = None, expected: int | None = None
) -> Volume:
    """A whole volume if there are several sweeps, else one sweep of a cycle."""
    if not sweeps:
        raise RefusedError("holds no sweep")
    start = min(sweep.time for sweep in sweeps)
    inputs = (name,) if name else ()
    if len(sweeps) > 1:
        return Volume(site, _checked_time(nominal or start), tuple(sweeps), inputs, "volume", expected)
    # A lone sweep's nominal time is its volume's only if it comes first; some writers put the sweep's end there.
    if nominal is not None and start - _LONGEST_CYCLE <= nominal <= start:
        start = nominal
    return Volume(site, start, tuple(sweeps), inputs, "sweep_start", expected)


def gate_centres_m(start_m: float, length_m: float, count: int) -> Floats:
    return start_m + (np.arange(count) + 0.5) * length_m


def ray_centres_deg(start_deg: Floats, stop_deg: Floats) -> Floats:
    """Midpoints the short way round, for either sense of rotation."""
    return start_deg + ((stop_deg - start_deg + 180) % 360 - 180) / 2


def not_ppi(what: str) -> RefusedError:
    return RefusedError(f"{what}: only PPI and vertical-pointing sweeps can be used")


def _check_axes(azimuth_deg: Floats, range_m: Floats) -> None:
    check_shape(azimuth_deg.shape + range_m.shape)
    if not (np.abs(azimuth_deg) <= 720).all():
        raise RefusedError("some azimuths are missing or impossible")
    first, last = range_m[0], range_m[-1]
    if not (abs(first) <= _MAX_FIRST_GATE_M and 0 < last <= _MAX_RANGE_M and (np.diff(range_m) >= 0.5).all()):
        raise RefusedError(f"the gate ranges are impossible ({first:g} m to {last:g} m in {range_m.size} gates)")


def _checked_elevation_deg(angle_deg: float) -> float:
    if 350 <= angle_deg <= 360:  # unsigned binary angles
        angle_deg -= 360
    if not -10 <= angle_deg <= 95:
        raise RefusedError(f"the elevation is missing or impossible ({angle_deg} degrees)")
    return round(min(angle_deg, 180 - angle_deg), 4)


def _checked_time(time: datetime) -> datetime:
    if not 1980 <= time.year < 2200:
        raise RefusedError(f"the time is impossible ({time:%Y-%m-%d %H:%M:%S})")
    return time.replace(microsecond=0)


def _is_decibels(snr: Moment) -> bool:
    """ODIM 2.2 defines SNRH as normalised to 0-1, and most writers put decibels there all the same."""
    sample = snr.codes[:: max(1, len(snr.codes) // 36)]
    codes = np.ma.compressed(sample)
    codes = codes[~np.isin(codes, snr.missing)].astype(np.float64)
    with np.errstate(all="ignore"):
        values = codes * snr.gain + snr.offset
    values = values[np.abs(values) < 200]
    return not values.size or bool(values.min() < -0.1 or values.max() > 1.1)
