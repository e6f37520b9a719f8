"""What a file is when it is none of the formats that are read, so that its refusal can say so."""

import re
from collections.abc import Iterable

_PICTURES = {
    rb"\x89PNG": "PNG",
    rb"\xff\xd8\xff": "JPEG",
    rb"GIF8[79]a": "GIF",
    rb"II\*\0|MM\0\*": "TIFF",
    rb"RIFF....WEBP": "WebP",
    rb"BM....\0\0\0\0": "BMP",
    rb"(\s*<[?!][^>]*>)*\s*<svg": "SVG",
}
_RADAR_FILES = {
    rb".{0,40}(SDUS|NXUS)\d\d ": "a NEXRAD Level III product",
    rb"(\s*<\?[^>]*>)?\s*<product": "a Rainbow product",
    rb"\x17\0.\0....\0\0": "an IRIS ingest file",
    rb"SSWB|VOLD|COMM\0\0\x01\xfc|COMM\xfc\x01\0\0": "a DORADE sweep file",
    rb"\0\0\x03\xf8\0\x007>": "an MDV file",
    rb"\x04\0\xa8Z": "a CSU-CHILL file",
    rb"/IMAGE:|COUNTRY:": "a Rapic file",
    rb"RSTM": "a CINRAD file",
}
_OTHERS = {
    rb"%PDF": "a PDF document",
    rb".{0,40}GRIB...[\x01\x02]": "GRIB (model files go in model.directory)",
    rb"\x0e\x03\x13\x01": "HDF4",
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"\s*<\?xml": "XML",
    rb"[^\x00-\x08\x0e-\x1f]+\Z": "text",
}
_PACKERS = {rb"\xfd7zXZ": "xz", rb"\x28\xb5\x2f\xfd": "zstd", rb"7z\xbc\xaf": "7-Zip", rb"Rar!": "RAR"}
_HDF5_LAYOUTS = {
    r"scan\d+/scan_\w+_data": "a radar volume in KNMI's own HDF5 layout, which is not read: use KNMI's ODIM_H5 files",
    r"image\d+/image_data": "an image in KNMI's HDF5 layout, not radar sweeps",
    r"(x|lon|longitude)": "a map in NetCDF or HDF5, not radar sweeps",
}


def picture(head: bytes) -> str | None:
    return _first_match(_PICTURES, head)


def what_it_is(head: bytes, known: str) -> str:
    """`known` lists the formats that are read."""
    if name := picture(head):
        return f"a {name} picture, not a radar file"
    if name := _first_match(_PACKERS, head):
        return f"packed with {name}: unpack it, or pack it with gzip, bzip2, tar or zip"
    if name := _first_match(_RADAR_FILES, head):
        return f"{name}, which is not read (known formats: {known})"
    name = _first_match(_OTHERS, head)
    return f"{f'{name}, ' if name else ''}not a radar file (known formats: {known})"


def what_hdf5_it_is(paths: Iterable[str], known: str) -> str:
    """`paths` are those of the file's groups and datasets."""
    listing = "\n".join(paths)
    found = (name for pattern, name in _HDF5_LAYOUTS.items() if re.search(f"(?m)^{pattern}$", listing))
    return next(found, f"HDF5 or NetCDF, but not radar sweeps (known formats: {known})")


def _first_match(table: dict[bytes, str], head: bytes) -> str | None:
    return next((name for pattern, name in table.items() if re.match(pattern, head, re.DOTALL)), None)
