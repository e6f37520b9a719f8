"""IRIS (Sigmet) RAW, through Py-ART, which is faster than xradar here and masks the no-data code."""

import io

import numpy as np

from meltwatch.radar import Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.radar.common.pyart_radar import from_radar


def read(content: Content) -> Volume:
    if len(content.data) < (declared := int.from_bytes(content.data[4:8], "little")):
        raise RefusedError(f"truncated: {len(content.data)} bytes of {declared}")
    with quietly():
        from pyart.io import sigmet

        header = sigmet.SigmetFile(io.BytesIO(content.data))
        ingest = header.ingest_header["ingest_configuration"]
        sweeps = header.ingest_header["task_configuration"]["task_scan_info"]["number_sweeps"]
        shape = ingest["number_rays_sweep"], header.product_hdr["product_end"]["number_bins"]
        limits.check_sweep_count(sweeps)
        content.budget.sweep_array(shape, item_bytes=4 * max(sweeps, 1) * header.ndata_types)  # it decodes them all
        radar = sigmet.read_sigmet(io.BytesIO(content.data))
        # Py-ART gives the height of the ground.
        radar.altitude["data"] = np.array([ingest["altitude_radar"] / 100 or radar.altitude["data"][0]])
        return from_radar(radar, content.name)
