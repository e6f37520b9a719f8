"""Rainbow 5, through xradar: an XML header, then compressed blobs. A file holds one moment."""

import re
import tempfile

from meltwatch.radar import Volume
from meltwatch.readers import limits
from meltwatch.readers.file_bytes import Content, Stream
from meltwatch.readers.libraries import quietly
from meltwatch.readers.limits import RefusedError
from meltwatch.readers.radar.common.sweeps import not_ppi
from meltwatch.readers.radar.common.xradar_tree import from_tree
from meltwatch.readers.scalars import number, text

_MAX_HEADER_BYTES = 4 * limits.MIB


def read(content: Content) -> Volume:
    end = content.data.find(b"<!-- END XML -->", 0, _MAX_HEADER_BYTES)
    if end < 0:
        raise RefusedError("damaged or truncated: the Rainbow header has no end")
    header = text(content.data[:end])
    if (kind := _attribute(header, "volume", "type")) not in ("vol", "azi"):
        raise not_ppi("an RHI scan" if kind == "ele" else f"Rainbow product {kind!r}")
    _check_sizes(header, content)
    name = _attribute(header, "(?:sensor|radar)info", "id")
    widths = [number(width) for width in re.findall(r"<beamwidth>([^<]{1,30})<", header)]
    # xradar maps the file into memory, so it needs a real one.
    with quietly(), tempfile.NamedTemporaryFile(prefix="meltwatch-") as copy:
        import xradar

        copy.write(content.data)
        copy.flush()
        with xradar.io.open_rainbow_datatree(copy.name, mask_and_scale=False) as tree:
            return from_tree(tree, content.name, content.budget, radar_name=name, beamwidths_deg=widths)


def _attribute(header: str, tag: str, name: str) -> str:
    match = re.search(rf'<{tag}\b[^<>]*\s{name}="([^"]*)"', header)
    return match[1] if match else ""


def _check_sizes(header: str, content: Content) -> None:
    """xradar would allocate whatever the header declares, and inflate a blob of any size."""
    arrays = re.findall(r"<rawdata\b[^<>]*>", header)
    limits.check_sweep_count(len(arrays))
    for array in arrays:
        limits.check_shape(tuple(int(_attribute(array, "rawdata", name)) for name in ("rays", "bins")))
    for blob in re.finditer(rb'<BLOB [^<>]*compression="qt"[^<>]*>\n.{4}', content.data, re.DOTALL):
        for _ in Stream(content.data, blob.end(), content.budget):
            pass
