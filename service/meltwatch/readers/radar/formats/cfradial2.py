"""CfRadial 2, which is an xradar `DataTree` on disk."""

import io

from meltwatch.radar import Volume
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.libraries import quietly
from meltwatch.readers.radar.common import hdf5
from meltwatch.readers.radar.common.xradar_tree import from_tree


def read(content: Content) -> Volume:
    hdf5.check_all_storage(content)
    with quietly():
        import xarray

        with xarray.open_datatree(io.BytesIO(content.data), engine="h5netcdf", decode_timedelta=False) as tree:
            return from_tree(tree, content.name, content.budget)
