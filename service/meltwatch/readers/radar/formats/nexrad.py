"""NEXRAD Level II, through Py-ART's record parser, which keeps the codes and each sweep's own geometry."""

import io
from datetime import UTC
from typing import Any

import numpy as np

from meltwatch.radar import Moment, Sweep, Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import BZIP2, Content, Stream, TruncatedError
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import Budget, RefusedError
from meltwatch.readers.radar.common import ppi_selection
from meltwatch.readers.radar.common.sweeps import choose_names, make_moment, make_sweep, make_volume
from meltwatch.readers.scalars import text
from meltwatch.readers.sites import make_site

_HEADER_BYTES, _SIZE_BYTES, _FRAME_BYTES = 24, 4, 12
_BELOW_THRESHOLD, _RANGE_FOLDED = 0, 1


def read(content: Content) -> Volume:
    with quietly():
        from pyart.io.nexrad_level2 import NEXRADLevel2File

        file = NEXRADLevel2File(io.BytesIO(_uncompressed(content)))
        if "VOL" not in file.radial_records[0]:
            raise RefusedError("NEXRAD Level II from before 2008 (message 1), which has no RHOHV")
        limits.check_sweep_count(file.nscans)
        sweeps = [_sweep(file, scan, content.budget) for scan in range(file.nscans) if file.get_nrays(scan) > 1]
        site = make_site(text(file.volume_header["icao"]), *map(float, file.location()))
    # Even one cut is all there will be of this volume.
    volume = make_volume(site, ppi_selection.usable(sweeps), content.name)
    return Volume(site, volume.time, volume.sweeps, volume.inputs)


def _uncompressed(content: Content) -> bytes:
    """The whole records, unpacked within the budget. A real-time feed may stop anywhere."""
    data, position = content.data, _HEADER_BYTES
    if not data.startswith(BZIP2, position + _SIZE_BYTES):
        return data
    records: list[bytes] = []
    while data.startswith(BZIP2, position + _SIZE_BYTES):
        if len(records) == limits.MAX_COMPRESSED_STREAMS:
            raise RefusedError(f"more compressed records than the limit of {limits.MAX_COMPRESSED_STREAMS}")
        stream = Stream(data, position + _SIZE_BYTES, content.budget)
        try:
            records.append(b"".join(stream))
        except TruncatedError:
            if len(records) < 2:  # the first holds only metadata
                raise
            break
        position = stream.end
    return b"".join([data[:_HEADER_BYTES], bytes(_FRAME_BYTES), records[0][_FRAME_BYTES:], *records[1:]])


def _sweep(file: Any, scan: int, budget: Budget) -> Sweep:
    first_ray = file.radial_records[file.scan_msgs[scan][0]]
    blocks = {name: first_ray[name] for name in choose_names(first_ray).values()}
    # Reflectivity reaches further than the polarimetric moments, and is of no use there.
    reference = blocks.get("RHO") or blocks.get("REF") or first_ray["VEL"]
    gates, grid = reference["ngates"], (reference["first_gate"], reference["gate_spacing"])

    def load(name: str) -> Moment:
        budget.sweep_array((file.get_nrays(scan), gates), item_bytes=2)
        scale, offset = blocks[name]["scale"], blocks[name]["offset"]
        codes = file.get_data(name, gates, [scan], raw_data=True)
        return make_moment(codes, 1 / scale, -offset / scale, [_RANGE_FOLDED], no_echo=[_BELOW_THRESHOLD])

    elevation_deg = ppi_selection.ppi_elevation_deg(
        "", float(file.get_target_angles([scan])[0]), file.get_elevation_angles([scan])
    )
    return make_sweep(
        np.nan if elevation_deg is None else elevation_deg,
        file.get_azimuth_angles([scan]),
        grid[0] + grid[1] * np.arange(gates),
        file.get_times([scan])[0].replace(tzinfo=UTC),
        [name for name, block in blocks.items() if (block["first_gate"], block["gate_spacing"]) == grid],
        load,
    )
