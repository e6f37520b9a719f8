"""Files in the makers' own formats, from a volume such as `samples.volume` gives."""

import bz2
import struct
import zlib
from datetime import UTC, datetime, timedelta

import h5py
import numpy as np

IRIS_TYPES = {"DBZH": (2, 9), "ZDR": (5, 12), "PHIDP": (16, 24), "RHOHV": (19, 20), "SNRH": (65, 66)}
_IRIS_CODES = {
    2: lambda v: v * 2 + 64,
    5: lambda v: v * 16 + 128,
    16: lambda v: v % 180 * 254 / 180 + 1,
    19: lambda v: v**2 * 253 + 1,
    65: lambda v: v * 2 + 64,
    20: lambda v: v * 65533 + 1,
    24: lambda v: v * 65534 / 360 + 1,
}
_RECORD = 6144


def _coded(values, bits):
    return np.nan_to_num(np.clip(values.round(), 1, 2**bits - 2)).astype(f"u{bits // 8}")


def _angle(deg, bits=16):
    return round(deg / 360 * 2**bits) % 2**bits


def _gates_m(sweep):
    return float(sweep.range_m[0]), float(sweep.range_m[1] - sweep.range_m[0])


def iris_file(volume, task="VOL", *, parts=1, planned=None, bits=16, minutes_west=None, dst=False, missed=()):
    """`minutes_west` makes the times local. `missed` are the rays that were not scanned."""

    def stamp(time):
        if minutes_west is not None:
            time -= timedelta(minutes=minutes_west - 60 * dst)
        flags = 0x800 if minutes_west is None else 0x400 * dst
        seconds = time.hour * 3600 + time.minute * 60 + time.second
        return struct.pack("<iHhhh", seconds, flags, time.year, time.month, time.day)

    records = []
    for number, sweep in enumerate(volume.sweeps, 1):
        stream = _iris_sweep(sweep, number, stamp(sweep.time), bits, missed)
        for at in range(0, len(stream), _RECORD - 12):
            header = struct.pack("<hh8x", len(records) + 2, number)
            records.append((header + stream[at : at + _RECORD - 12]).ljust(_RECORD, b"\0"))
    site, (first_m, length_m) = volume.site, _gates_m(volume.sweeps[0])
    product, ingest = bytearray(_RECORD), bytearray(_RECORD)
    struct.pack_into("<hhi4xhhi4xH", product, 0, 27, 8, _RECORD * (len(records) + 2), 26, 6, 320, 15)
    struct.pack_into("<i", product, 496, volume.sweeps[0].range_m.size)
    for offset, layout, *values in (
        (0, "h", 23),
        (100, "12s", stamp(volume.time)),
        (
            162,
            "16shII",
            site.id.encode(),
            minutes_west or 0,
            _angle(site.latitude_deg, 32),
            _angle(site.longitude_deg, 32),
        ),
        (200, "i", round(site.altitude_m * 100)),
        (1264, "i12xi", round(first_m * 100), round(length_m * 100)),
        (1424, "H4xh", 4, planned or len(volume.sweeps)),
        (1808, "II", _angle(1.1, 32), _angle(1.1, 32)),
        (2064, "hh12s", 1, 0, task.encode().ljust(12)),
        (2160, "i", parts),
    ):
        struct.pack_into(f"<{layout}", ingest, offset, *values)
    return b"".join([product, ingest, *records])


def _iris_sweep(sweep, number, start, bits, missed):
    types = sorted((IRIS_TYPES[name][bits // 16], name) for name in sweep.moments if name in IRIS_TYPES)
    rays, tilt = sweep.azimuth_deg.size, _angle(sweep.elevation_deg)
    layout = "<h10x12shhhhhHhH36x"
    stream = [
        struct.pack(layout, 24, start, number, rays, 0, rays, rays - len(missed), tilt, bits, t) for t, _ in types
    ]
    codes = [_coded(_IRIS_CODES.get(t, lambda v: v * 100 + 32768)(sweep.values(name)), bits) for t, name in types]
    for ray, azimuth_deg in enumerate(sweep.azimuth_deg):
        edges = _angle(azimuth_deg - 180 / rays), tilt, _angle(azimuth_deg + 180 / rays), tilt
        for moment in codes:
            data = struct.pack("<6H", *edges, sweep.range_m.size, 0) + moment[ray].tobytes()
            stream.append(b"\1\0" if ray in missed else _run_lengths(data))
    return b"".join(stream)


def _run_lengths(data):
    """The first four zero words in a row become one code."""
    words = data + bytes(len(data) % 2)
    at = next((at for at in range(12, len(words), 2) if words.startswith(bytes(8), at)), None)
    runs = [words] if at is None else [words[:at], words[at + 8 :]]
    return b"\4\0".join(struct.pack("<H", 0x8000 + len(run) // 2) + run if run else b"" for run in runs) + b"\1\0"


_NEXRAD = {"DBZH": (b"DREF", 2.0, 66.0), "RHOHV": (b"DRHO", 300.0, -60.5), "ZDR": (b"DZDR", 16.0, 128.0)}


def _nexrad_time(time):
    since = time - datetime(1969, 12, 31, tzinfo=UTC)
    return since.days, since.seconds * 1000


def nexrad_chunks(volume, rays_a_chunk=18):
    """Name -> content, in the order sent. Joined, they are the volume's file. Rays follow one another by 0.1 s."""
    cuts = b"".join(struct.pack(">H44x", _angle(sweep.elevation_deg)) for sweep in volume.sweeps)
    plan = struct.pack(">12xHxB12x6xH14x", 1208, 5, len(volume.sweeps)) + cuts
    messages = [m for cut, sweep in enumerate(volume.sweeps, 1) for m in _nexrad_rays(volume, cut, sweep)]
    records = [plan.ljust(2432, b"\0")]
    records += [b"".join(messages[at : at + rays_a_chunk]) for at in range(0, len(messages), rays_a_chunk)]
    chunks = [struct.pack(">i", len(packed)) + packed for packed in (bz2.compress(record, 1) for record in records)]
    chunks[0] = (
        struct.pack(">12sII4s", b"AR2V0006.001", *_nexrad_time(volume.time), volume.site.id.encode()) + chunks[0]
    )
    kinds = "S" + "I" * (len(chunks) - 2) + "E"
    return {f"{volume.time:%Y%m%d-%H%M%S}-{n + 1:03d}-{kinds[n]}": chunk for n, chunk in enumerate(chunks)}


def _nexrad_rays(volume, cut, sweep):
    site, (first_m, length_m) = volume.site, _gates_m(sweep)
    position = struct.pack(">4s4xffhH", b"RVOL", site.latitude_deg, site.longitude_deg, round(site.altitude_m) - 20, 20)
    moments = [
        (
            struct.pack(">4s4xHhh5xBff", key, sweep.range_m.size, round(first_m), round(length_m), 8, scale, offset),
            codes,
        )
        for name, (key, scale, offset) in _NEXRAD.items()
        if name in sweep.moments
        for codes in [_coded(sweep.values(name) * scale + offset, 8)]
    ]
    for ray, azimuth_deg in enumerate(sweep.azimuth_deg):
        blocks = [position, *(header + codes[ray].tobytes() for header, codes in moments)]
        starts = 32 + 4 * len(blocks) + np.cumsum([0, *map(len, blocks[:-1])])
        status = 1 if ray < sweep.azimuth_deg.size - 1 else 2 if cut < len(volume.sweeps) else 4
        day, ms = _nexrad_time(sweep.time)
        fields = ms + 100 * ray, day, ray + 1, azimuth_deg, status, cut, sweep.elevation_deg + 0.05, len(blocks)
        body = struct.pack(f">4sIHHf5xBBxf2xH{len(blocks)}I", site.id.encode(), *fields, *starts) + b"".join(blocks)
        body += bytes(len(body) % 2)
        yield struct.pack(">12xHxB12x", 8 + len(body) // 2, 31) + body


def rainbow_file(volume, name, quantity, *, settings="", extra="", clockwise=True, start_km=None):
    """One moment, called `name`. `settings` go in the scan's parameter group, and `extra` before it."""
    lowest, highest = (0, 1) if quantity == "RHOHV" else (-31.5, 95.5)
    blobs, slices = [], []
    for sweep in volume.sweeps:
        order = slice(None, None, 1 if clockwise else -1)
        rays, gates = sweep.azimuth_deg.size, sweep.range_m.size
        starts = [_angle(azimuth - order.step * 180 / rays) for azimuth in sweep.azimuth_deg[order]]
        codes = np.nan_to_num(((sweep.values(quantity)[order] - lowest) / (highest - lowest) * 254 + 1).round())
        start = "" if start_km is None or slices else f"<start_range>{start_km}</start_range>"
        slices.append(
            f"<slice><posangle>{sweep.elevation_deg}</posangle>{start}"
            f'<slicedata date="{sweep.time:%F}" time="{sweep.time:%T}">'
            f'<rayinfo refid="startangle" blobid="{len(blobs)}" rays="{rays}" depth="16"/>'
            f'<rawdata blobid="{len(blobs) + 1}" rays="{rays}" bins="{gates}" type="{name}" min="{lowest}"'
            f' max="{highest}" depth="8"/></slicedata></slice>'
        )
        blobs += [np.array(starts, ">u2").tobytes(), codes.astype("u1").tobytes()]
    site, step_km = volume.site, _gates_m(volume.sweeps[0])[1] / 1000
    header = (
        f'<volume type="vol"><scan date="{volume.time:%F}" time="{volume.time:%T}">{extra}'
        f'<pargroup refid="sdfbase"><rangestep>{step_km}</rangestep>{settings}</pargroup>{"".join(slices)}</scan>'
        f'<sensorinfo id="{site.id}" name="Léma & co"><lon>{site.longitude_deg}</lon><lat>{site.latitude_deg}</lat>'
        f"<alt>{site.altitude_m}</alt><beamwidth>1.1</beamwidth></sensorinfo></volume>\n<!-- END XML -->\n"
    )
    packed = [len(blob).to_bytes(4) + zlib.compress(blob) for blob in blobs]
    tag = b'<BLOB blobid="%d" size="%d" compression="qt">\n%s\n</BLOB>\n'
    return header.encode("latin-1") + b"".join(tag % (number, len(blob), blob) for number, blob in enumerate(packed))


def gamic_file(path, volume, names=None):
    """An open file. `names` maps quantities to what they are called in it."""
    file = h5py.File(path, "w")
    site = volume.site
    file.create_group("what").attrs.update(date=f"{volume.time:%FT%TZ}", sets=len(volume.sweeps))
    file.create_group("where").attrs.update(lat=site.latitude_deg, lon=site.longitude_deg, height=site.altitude_m)
    file.create_group("how").attrs.update(site_name=site.id, elevation_beam=1.1)
    for number, sweep in enumerate(volume.sweeps):
        scan, half_deg = file.create_group(f"scan{number}"), 180 / sweep.azimuth_deg.size
        scan.create_group("what").attrs["scan_type"] = "PPI"
        scan.create_group("how").attrs.update(
            elevation=sweep.elevation_deg,
            range_step=_gates_m(sweep)[1] / 2,
            range_samples=2,
            timestamp=f"{sweep.time:%FT%T}.000Z",
        )
        rays = [(deg - half_deg, (deg + half_deg) % 360, sweep.time.timestamp() * 1e6) for deg in sweep.azimuth_deg]
        scan["ray_header"] = np.array(rays, [("azimuth_start", "f8"), ("azimuth_stop", "f8"), ("timestamp", "i8")])
        for index, (quantity, name) in enumerate((names or {"DBZH": "Zh", "RHOHV": "RHOHV"}).items()):
            lowest, highest = (0, 1) if quantity == "RHOHV" else (-32, 95.5)
            scan[f"moment_{index}"] = _coded((sweep.values(quantity) - lowest) / (highest - lowest) * 65534 + 1, 16)
            scan[f"moment_{index}"].attrs.update(moment=name, dyn_range_min=lowest, dyn_range_max=highest)
    return file
