"""GAMIC HDF5, through xradar."""

import io

from meltwatch.radar import Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.libraries import quietly
from meltwatch.readers.radar.common import hdf5
from meltwatch.readers.radar.common.sweeps import not_ppi
from meltwatch.readers.radar.common.xradar_tree import from_tree


def read(content: Content) -> Volume:
    hdf5.check_all_storage(content)
    with hdf5.opened(content) as file:
        scans = [file[name] for name in file if name.startswith("scan")]
        limits.check_sweep_count(len(scans))
        for scan in scans:
            geometry = hdf5.Attributes(scan.get("how"))
            limits.check_shape((int(geometry.number("ray_count")), int(geometry.number("bin_count"))))
        if all(hdf5.Attributes(scan.get("what")).text("scan_type") == "RHI" for scan in scans):
            raise not_ppi("an RHI scan")
        how = hdf5.Attributes(file.get("how"))
        name, widths = how.text("site_name"), [how.number("elevation_beam"), how.number("azimuth_beam")]
    with quietly():
        import xradar

        with xradar.io.open_gamic_datatree(io.BytesIO(content.data), mask_and_scale=False) as tree:
            return from_tree(tree, content.name, content.budget, radar_name=name, beamwidths_deg=widths)
