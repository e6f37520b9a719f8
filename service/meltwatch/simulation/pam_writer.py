"""Write a volume as Météo-France PAM files: one per sweep, a gzip member per moment."""

import math
import struct
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
from isal import igzip
from numpy.typing import NDArray

from meltwatch.radar import Floats, Sweep, Volume
from meltwatch.readers.radar.common import bufr
from meltwatch.readers.radar.common import bufr_tables as tables
from meltwatch.readers.radar.formats import pam
from meltwatch.readers.sites import NODES
from meltwatch.simulation.file_writing import quantise, write_whole

Header = Mapping[str, Sequence[float]]  # by descriptor, in order of appearance; the rest is written as missing

_TRAPPES_NUMBER = 51  # Météo-France's own numbering, which only file names use
_MAP_PIXELS, _MAP_PIXEL_M = 512, 1000.0

_SITE = "321011 301011 301013 301001 301021 002205 002193 025060 321010 002207 025004"
_POLAR_RADIO = (
    "201135 202130 002121 202000 201000 002122 002123 002124 105000 031001 201131 202129 002125 202000 201000 "
    "002126 002127 002128 201131 002129 201000 002130 002131 005196 055233"
)
_MAP_RADIO = "002121 002122 002123 002124 101000 031001 002125 002126 002127 002128 201131 002129 201000 002130 002131"
_GRID = "321006 321007 002136 002198 321192 002199 002206 321196 005033 006033 030021 030022 029001 030192"
_PERIOD = "008021 004025 004026"
_END = (
    "049193 049194 049195 049211 007021 002134 010007 049220 049221 049222 049223 "
    "101000 031001 048192 103000 031192 {pixel_width} 030001 201000"
)
_LISTS = {
    "DBZH": f"{_SITE} {_POLAR_RADIO} 101000 031192 025201 {_GRID} {_PERIOD} 049239 321193 {_END}",
    "SIGMA": f"{_SITE} {_MAP_RADIO} {_GRID} 005192 006192 {_PERIOD} 103000 031001 202129 021216 202000 {_END}",
}
_PLAIN_LIST = f"{_SITE} {_POLAR_RADIO} {_GRID} {_PERIOD} {_END}"


def write_pam(volume: Volume, directory: Path) -> list[Path]:
    """`volume.time` is the end of the cycle. Letters run from the highest tilt to the lowest, as do the paths."""
    paths = []
    for index, sweep in enumerate(sorted(volume.sweeps, key=lambda sweep: -sweep.elevation_deg)):
        name = f"T_PAM{ascii_uppercase[index]}{_TRAPPES_NUMBER}_C_LFPW_{volume.time:%Y%m%d%H%M}00.bufr.gz"
        members = [igzip.compress(message, compresslevel=1, mtime=0) for message in sweep_messages(volume, sweep)]
        paths.append(write_whole(directory / name, b"".join(members)))
    return paths


def sweep_messages(volume: Volume, sweep: Sweep) -> list[bytes]:
    """The BUFR messages of one file. The advection message, which nothing here reads, is left out."""
    header = sweep_header(volume, sweep)
    # The format has no azimuths: row 0 is the last ray before north.
    order = np.roll(np.argsort(sweep.azimuth_deg % 360), 1)
    messages = []
    for subcategory, coding in tables.CODINGS.items():
        if coding.quantity not in sweep.moments:
            continue
        codes = _codes(_values(sweep, coding), coding)[order]
        grid: Header = {tables.IS_POLAR: [1]}
        if coding.quantity == "SIGMA":
            codes, grid = _sigma_map(codes, header[tables.GATE_LENGTH_M][0], sweep.elevation_deg)
        messages.append(encode(subcategory, descriptors_of(coding), {**header, **grid}, codes, sweep.time))
    return messages


def descriptors_of(coding: tables.Coding) -> list[str]:
    return _LISTS.get(coding.quantity, _PLAIN_LIST).format(pixel_width=201124 + coding.bits).split()


def sweep_header(volume: Volume, sweep: Sweep) -> Header:
    site, rays = volume.site, sweep.azimuth_deg.size
    wmo = {node: number for number, node in NODES.items()}.get(site.id, site.id)
    block, station = divmod(int(wmo), 1000) if wmo.isdecimal() else (math.nan, math.nan)
    foot_m = max(site.altitude_m - 20, -400) // 10 * 10
    gate_m = np.diff(sweep.range_m, prepend=-sweep.range_m[0])[-1]
    single = {
        **dict(zip(tables.TIME, sweep.time.utctimetuple(), strict=False)),
        tables.WMO_BLOCK: block,
        tables.WMO_STATION: station,
        tables.LATITUDE: site.latitude_deg,
        tables.LONGITUDE: site.longitude_deg,
        tables.TOWER_FOOT_M: foot_m,
        tables.ANTENNA_ABOVE_FOOT_M: site.altitude_m - foot_m,
        tables.ELEVATION: sweep.elevation_deg,
        tables.BEAMWIDTH: sweep.beamwidth_deg,
        tables.AZIMUTH_STEP: 360 / rays,
        tables.GATE_LENGTH_M: round(gate_m),
        tables.FREEZING_LEVEL_M: volume.header_freezing_level_m,
    }
    header = {descriptor: [value] for descriptor, value in single.items() if value is not None}
    if sweep.noise_dbz_1km is not None:
        header[tables.RAY_NOISE_DBZ] = [sweep.noise_dbz_1km + tables.NOISE_RANGE_DB] * rays
    return header


def encode(subcategory: int, descriptors: Sequence[str], header: Header, codes: NDArray[Any], time: datetime) -> bytes:
    """One edition 2 message, whose descriptors end with the padding and the pixels."""
    rows, columns = codes.shape
    stream = _bit_stream(descriptors, {**header, tables.ROWS: [rows], tables.COLUMNS: [columns]}, codes.size)
    words = [int(d[0]) << 14 | int(d[1:3]) << 8 | int(d[3:]) for d in descriptors]
    description = _section(struct.pack(f">xHB{len(words)}H", 1, 0x80, *words))
    first_pixel = 8 + 28 + len(description) + 4 + len(stream)
    identity = struct.pack(
        ">xHxxBBBB5BH9x",
        *(tables.METEO_FRANCE, tables.RADAR_CATEGORY, subcategory, 11, 20 if subcategory == 0 else 12),
        *(time.year % 100, time.month, time.day, time.hour, time.minute, first_pixel),
    )
    body = _section(identity) + description + _section(b"\0" + stream + codes.tobytes())
    return b"".join((b"BUFR", (len(body) + 12).to_bytes(3), b"\2", body, b"7777"))


def _section(content: bytes) -> bytes:
    padding = b"\0" * (1 - len(content) % 2)  # to an even length
    return b"".join(((3 + len(content) + len(padding)).to_bytes(3), content, padding))


def _bit_stream(descriptors: Sequence[str], header: Header, pixels: int) -> bytes:
    """Section 4 up to the first pixel."""
    values = {descriptor: iter(given) for descriptor, given in header.items()}
    bits: list[str] = []
    for item in bufr.lay_out(descriptors)[:-2]:
        elements: Sequence[bufr.Element]
        if isinstance(item, bufr.Repeat):
            count = len(header.get(item.body[0].id, ()))
            bits.append(f"{count:0{item.counter.bits}b}")
            elements = item.body * count
        else:
            elements = [item]
        bits += [_bits(element, next(values.get(element.id, iter(())), math.nan)) for element in elements]
    stream = "".join(bits)
    padding = -len(stream) % 8
    stream += f"{padding:08b}{'0' * padding}{pixels:032b}"
    return int(stream, 2).to_bytes(len(stream) // 8)


def _bits(element: bufr.Element, value: float) -> str:
    missing = (1 << element.bits) - 1
    raw = missing if math.isnan(value) else round(value * 10.0**element.scale) - element.reference
    return f"{raw if 0 <= raw < missing else missing:0{element.bits}b}"


def _values(sweep: Sweep, coding: tables.Coding) -> Floats:
    moment = sweep.moments[coding.quantity]
    plain = moment.codes.dtype == np.float32 and (moment.gain, moment.offset, moment.missing) == (1, 0, ())
    return np.ma.filled(moment.codes, np.nan) if plain else sweep.values(coding.quantity)


def _codes(values: Floats, coding: tables.Coding) -> NDArray[Any]:
    if coding.quantity == "PHIDP":
        values = values - 360 * np.floor(values / 360)
    if coding.quantity == "DBZH":  # code 0 is "no echo", and code 1 takes all that is weaker than its class
        values = np.fmax(np.maximum(values, coding.lowest + coding.step), coding.lowest)
    no_data = (1 << coding.bits) - 1
    return quantise(values, coding.lowest, coding.step, coding.top_code, no_data, f">u{coding.bits // 8}")


def _sigma_map(codes: NDArray[Any], gate_m: float, elevation_deg: float) -> tuple[NDArray[Any], Header]:
    """Each pixel takes the lowest sigma of its gates, so that clutter stays marked."""
    shape = (_MAP_PIXELS, _MAP_PIXELS)
    index = pam.pixel_of_gate(codes.shape, shape, pam.pixels_per_gate(gate_m, _MAP_PIXEL_M, elevation_deg))
    pixels = np.full(_MAP_PIXELS**2 + 1, 255, np.uint8)
    np.minimum.at(pixels, index.ravel(), codes.ravel())
    grid = {tables.IS_POLAR: [0.0], tables.PIXEL_WIDTH_M: [_MAP_PIXEL_M], tables.PIXEL_HEIGHT_M: [_MAP_PIXEL_M]}
    return pixels[:-1].reshape(shape), grid
