"""Universal Format, through Py-ART."""

import io

from meltwatch.radar import Volume
from meltwatch.readers.file_bytes import Content
from meltwatch.readers.libraries import quietly
from meltwatch.readers.radar.common.pyart_radar import from_radar
from meltwatch.readers.radar.common.sweeps import WANTED


def read(content: Content) -> Volume:
    with quietly():
        from pyart.io import read_uf, uffile

        # Py-ART pads every ray to the length of the first.
        file = uffile.UFFile(io.BytesIO(content.data))
        content.budget.decode(file.nrays * sum(map(len, file.rays[0].field_raw_data)) * 8)
        del file
        return from_radar(read_uf(io.BytesIO(content.data), include_fields=WANTED), content.name)
