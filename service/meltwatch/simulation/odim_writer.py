"""Write a volume as one ODIM_H5 2.3 polar volume."""

import io
from pathlib import Path

import h5py
import numpy as np
from isal import isal_zlib

from meltwatch.radar import Quantity, Sweep, Volume
from meltwatch.simulation.file_writing import quantise, write_whole

# Offset, gain and bits. SIGMA is not an ODIM quantity, and Météo-France's own ODIM files leave it out too.
_CODINGS: dict[Quantity, tuple[float, float, int]] = {
    "DBZH": (-32.0, 0.5, 8),
    "RHOHV": (0.0, 0.0005, 16),
    "ZDR": (-8.0, 0.0625, 8),
    "PHIDP": (-360.0, 0.1, 16),
    "SNRH": (-20.0, 0.5, 8),
}


def write_odim(volume: Volume, directory: Path) -> list[Path]:
    site, image = volume.site, io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs["Conventions"] = np.bytes_("ODIM_H5/V2_3")
        date, time = f"{volume.time:%Y%m%d}", f"{volume.time:%H%M%S}"
        _describe(file, "what", object="PVOL", version="H5rad 2.3", date=date, time=time, source=f"NOD:{site.id}")
        _describe(file, "where", lat=site.latitude_deg, lon=site.longitude_deg, height=float(site.altitude_m))
        _describe(file, "how", simulated="True", scan_count=len(volume.sweeps))
        for number, sweep in enumerate(volume.sweeps, start=1):
            _write_sweep(file.create_group(f"dataset{number}"), sweep)
    return [write_whole(directory / f"{site.id}_pvol_{date}T{time}Z.h5", image.getvalue())]


def _write_sweep(group: h5py.Group, sweep: Sweep) -> None:
    order = np.argsort(sweep.azimuth_deg % 360)
    azimuth_deg, half_ray_deg = sweep.azimuth_deg[order].astype(np.float64), 180 / order.size
    gate_m = float(np.diff(sweep.range_m, prepend=-sweep.range_m[0])[-1])
    date, time = f"{sweep.time:%Y%m%d}", f"{sweep.time:%H%M%S}"
    _describe(group, "what", product="SCAN", startdate=date, starttime=time, enddate=date, endtime=time)
    geometry = {"nrays": order.size, "nbins": sweep.range_m.size, "rscale": gate_m, "a1gate": 0}
    start_km = (float(sweep.range_m[0]) - gate_m / 2) / 1000
    _describe(group, "where", elangle=float(sweep.elevation_deg), rstart=start_km, **geometry)
    edges = {"startazA": (azimuth_deg - half_ray_deg) % 360, "stopazA": (azimuth_deg + half_ray_deg) % 360}
    _describe(group, "how", beamwidth=sweep.beamwidth_deg, NEZH=sweep.noise_dbz_1km, **edges)
    for number, quantity in enumerate((name for name in _CODINGS if name in sweep.moments), start=1):
        offset, gain, bits = _CODINGS[quantity]
        no_data = (1 << bits) - 1
        codes = quantise(sweep.values(quantity), offset - gain / 2, gain, no_data - 2, no_data, f"<u{bits // 8}")[order]
        plane = group.create_group(f"data{number}")
        _describe(plane, "what", quantity=quantity, gain=gain, offset=offset, nodata=no_data, undetect=no_data - 1.0)
        data = plane.create_dataset("data", codes.shape, codes.dtype, chunks=codes.shape, compression="gzip")
        # isal deflates several times faster than the HDF5 filter, into the same format.
        data.id.write_direct_chunk((0, 0), isal_zlib.compress(codes.tobytes(), 1))


def _describe(parent: h5py.Group, name: str, **attributes: object) -> None:
    group = parent.create_group(name)
    for key, value in attributes.items():
        if value is not None:
            group.attrs[key] = np.bytes_(value.encode()) if isinstance(value, str) else value
