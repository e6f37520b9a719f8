"""A corrected volume as one ODIM_H5 2.3 file."""

import io
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from meltwatch.errors import InputError
from meltwatch.message import Message
from meltwatch.products.correction_fields import PLANES, provenance
from meltwatch.radar import Floats, Sweep, Volume
from meltwatch.science.correction.settings import CorrectionSettings
from meltwatch.vpr import Correction

if TYPE_CHECKING:
    import h5py

SUFFIX = "_vpr.h5"
NO_REFLECTIVITY = "no reflectivity (DBZH) to correct"

# Offset, gain and type. The lowest code stands for "no echo" and the highest for "no data".
_Coding = tuple[float, float, type[np.unsignedinteger[Any]]]
_DBZH: _Coding = (-100.0, 0.01, np.uint16)
_PLANES: tuple[_Coding, ...] = ((-100.0, 0.01, np.uint16), (-0.1, 0.1, np.uint8), (0, 1, np.uint8), (0, 1, np.uint8))


def corrected_volume_name(message: Message) -> str:
    """The same for every revision."""
    return f"{message.radar.id}_{message.time:%Y%m%dT%H%M%S}Z{SUFFIX}"


def corrected_volume_bytes(volume: Volume, message: Message, settings: CorrectionSettings) -> bytes:
    """Raises InputError for a volume without reflectivity."""
    return odim_bytes(volume, Correction.of(message, volume.sweeps, settings))


def odim_bytes(volume: Volume, correction: Correction) -> bytes:
    import h5py  # not in the daemon's parent, which only needs the name

    sweeps = sorted((s for s in volume.sweeps if "DBZH" in s.moments), key=lambda s: (s.elevation_deg, s.time))
    if not sweeps:
        raise InputError(", ".join(volume.inputs) or "volume", NO_REFLECTIVITY)
    radar, time, image = correction.message.radar, correction.message.time, io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_3")
        when = {"date": f"{time:%Y%m%d}", "time": f"{time:%H%M%S}"}
        _describe(file, "what", object="PVOL", version="H5rad 2.3", source=f"NOD:{radar.id}", **when)
        _describe(file, "where", lat=radar.latitude_deg, lon=radar.longitude_deg, height=radar.altitude_m)
        _describe(
            file,
            "how",
            software="meltwatch",
            scan_count=len(sweeps),
            meltwatch_schema="meltwatch.corrected-volume/1",
            **provenance(correction),
        )
        for number, sweep in enumerate(sweeps, start=1):
            _write_sweep(file.create_group(f"dataset{number}"), _evenly_spaced(sweep), correction)
    return image.getvalue()


def _write_sweep(group: "h5py.Group", sweep: Sweep, correction: Correction) -> None:
    order = np.argsort(sweep.azimuth_deg % 360, kind="stable")  # ODIM's rows run clockwise from north
    azimuth_deg = sweep.azimuth_deg[order].astype(np.float64) % 360
    _write_geometry(group, sweep, azimuth_deg, int(order.argmin()), correction)
    planes = correction.planes(sweep.elevation_deg, azimuth_deg, sweep.range_m)

    codes, moment = _encode(sweep.values("DBZH", rays=order) + planes.correction_db, _DBZH), sweep.moments["DBZH"]
    for code in moment.no_echo:
        codes *= (np.asarray(moment.codes) != code)[order]
    _write_plane(group.create_group("data1"), "DBZH", codes, _DBZH, undetect=0.0)
    _describe(group["data1"], "how", VPRCorr=str(correction.corrector is not None))

    for number, (field, values, coding) in enumerate(zip(PLANES, planes, _PLANES, strict=True), start=1):
        quality = group.create_group(f"quality{number}")
        undetect = float(np.iinfo(coding[2]).max)  # a quality field has no such thing, but readers ask for it
        _write_plane(quality, field.odim_name, values if field.codes else _encode(values, coding), coding, undetect)
        _describe(quality, "how", task=f"meltwatch.{field.pyart_name}", **field.attributes())


def _write_geometry(group: "h5py.Group", sweep: Sweep, azimuth_deg: Floats, first: int, correction: Correction) -> None:
    # Only a sweep's start is known. Readers spread the ray times up to its end, so that must be later.
    start, end = sweep.time, sweep.time + timedelta(seconds=1)
    dates = {"startdate": f"{start:%Y%m%d}", "enddate": f"{end:%Y%m%d}"}
    _describe(group, "what", product="SCAN", starttime=f"{start:%H%M%S}", endtime=f"{end:%H%M%S}", **dates)
    gate_m = _gate_m(sweep.range_m)
    _describe(
        group,
        "where",
        elangle=float(sweep.elevation_deg),
        nrays=azimuth_deg.size,
        nbins=sweep.range_m.size,
        # Rounded, because Py-ART needs them equal in all sweeps, and exact in its sums.
        rscale=float(np.float32(round(gate_m, 3))),
        rstart=float(np.float32(round((sweep.range_m[0] - gate_m / 2) / 1000, 4))),
        a1gate=first,
    )
    half_deg = float(np.median(np.diff(azimuth_deg)) if azimuth_deg.size > 1 else 1) / 2
    edges = {"startazA": (azimuth_deg - half_deg) % 360, "stopazA": (azimuth_deg + half_deg) % 360}
    vpr = correction.message.vpr
    _describe(group, "how", beamwidth=vpr.beamwidth_deg if vpr else sweep.beamwidth_deg, **edges)


def _gate_m(range_m: Floats) -> float:
    return float(np.ptp(range_m) / (range_m.size - 1) if range_m.size > 1 else 2 * range_m[0])


def _evenly_spaced(sweep: Sweep) -> Sweep:
    """ODIM knows one gate length to a sweep. Where that varies, longer gates are repeated."""
    range_m = sweep.range_m
    even_m = range_m[0] + np.arange(range_m.size) * _gate_m(range_m)
    if np.abs(range_m - even_m).max() < 0.1 * _gate_m(range_m):
        return sweep
    gate_m = max(np.diff(range_m).min(), _gate_m(range_m) / 4)
    even_m = np.arange(range_m[0], range_m[-1] + gate_m / 2, gate_m)
    gates = np.rint(np.interp(even_m, range_m, np.arange(range_m.size))).astype(np.intp)
    moment = sweep.moments["DBZH"]
    return replace(sweep, range_m=even_m, moments={"DBZH": replace(moment, codes=moment.codes[:, gates])})


def _encode(values: NDArray[Any], coding: _Coding) -> NDArray[Any]:
    offset, gain, dtype = coding
    no_data = np.iinfo(dtype).max
    scaled = values * np.float32(1 / gain)
    scaled += np.float32(0.5 - offset / gain)
    np.clip(scaled, 1, no_data - 1, out=scaled)
    codes: NDArray[Any] = np.fmin(scaled, np.float32(no_data), out=scaled).astype(dtype)
    return codes


def _write_plane(group: "h5py.Group", quantity: str, codes: NDArray[Any], coding: _Coding, undetect: float) -> None:
    offset, gain, dtype = coding
    scale = {"gain": float(gain), "offset": float(offset), "nodata": float(np.iinfo(dtype).max), "undetect": undetect}
    _describe(group, "what", quantity=quantity, **scale)
    data = group.create_dataset("data", codes.shape, codes.dtype, chunks=codes.shape, compression="gzip", shuffle=True)
    data.attrs["CLASS"], data.attrs["IMAGE_VERSION"] = np.bytes_("IMAGE"), np.bytes_("1.2")
    # isal deflates several times faster than the HDF5 filter, into the same format.
    shuffled = np.ascontiguousarray(codes).view(np.uint8).reshape(-1, codes.itemsize).T.tobytes()
    data.id.write_direct_chunk((0, 0), isal_zlib.compress(shuffled, 2))


def _describe(parent: "h5py.Group", name: str, **attributes: object) -> None:
    group = parent.create_group(name)
    for key, value in attributes.items():
        if value is not None:
            group.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value
