"""Small simulated volumes, as the files that a radar would deliver."""

import io
import tarfile
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import h5py

from meltwatch.radar import Quantity, Volume
from meltwatch.simulation.odim_writer import write_odim
from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import simulate
from meltwatch.simulation.scene import Scene

File = tuple[str, bytes]

START = datetime(2024, 12, 17, 7, 0, tzinfo=UTC)
TILTS_DEG = (9.0, 4.5, 2.5)
FLH_M = 2000.0


def time_of(cycle: int) -> datetime:
    return START + timedelta(minutes=5 * cycle)


def present_cycle() -> int:
    return (datetime.now(UTC) - START) // timedelta(minutes=5)


def name_of(cycle: int, revision: int = 1, radar: str = "frtra") -> str:
    return f"{radar}_{time_of(cycle):%Y%m%dT%H%M%SZ}_r{revision}.json"


@cache
def _scan(scene: Scene, tilts_deg: tuple[float, ...], rays: int, gates: int) -> Volume:
    return simulate(scene, START, tilts_deg, rays=rays, gates=gates)


def volume(
    cycle: int = 0,
    tilts_deg: Sequence[float] = TILTS_DEG,
    *,
    radar: str = "frtra",
    scene: Scene = Scene(flh_m=FLH_M),  # noqa: B008 (frozen)
    rays: int = 90,
    gates: int = 250,
) -> Volume:
    """One simulation serves every cycle and radar: only the times and the name differ."""
    scan, shift = _scan(scene, tuple(tilts_deg), rays, gates), time_of(cycle) - START
    sweeps = tuple(replace(sweep, time=sweep.time + shift) for sweep in scan.sweeps)
    return replace(scan, site=replace(scan.site, id=radar), time=scan.time + shift, sweeps=sweeps)


def only(whole: Volume, *quantities: Quantity) -> Volume:
    sweeps = (replace(sweep, moments={q: sweep.moments[q] for q in quantities}) for sweep in whole.sweeps)
    return replace(whole, sweeps=tuple(sweeps))


def pam(whole: Volume) -> list[File]:
    """A file per sweep, highest tilt first."""
    with tempfile.TemporaryDirectory() as folder:
        return [(path.name, path.read_bytes()) for path in write_pam(whole, Path(folder))]


def odim(whole: Volume, prefix: str = "") -> File:
    with tempfile.TemporaryDirectory() as folder:
        (path,) = write_odim(whole, Path(folder))
        return prefix + path.name, path.read_bytes()


def edited(file: File, **groups: Mapping[str, object]) -> File:
    """An ODIM file with other attributes in its top groups."""
    image = io.BytesIO(file[1])
    with h5py.File(image, "r+") as opened:
        for group, attributes in groups.items():
            opened[group].attrs.update(attributes)
    return file[0], image.getvalue()


def tar(name: str, files: Iterable[File]) -> File:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for member, data in files:
            info = tarfile.TarInfo(member)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return name, packed.getvalue()


def deliver(folder: Path, files: Iterable[File]) -> list[Path]:
    """Under a hidden name, then renamed, as rsync does."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for name, data in files:
        (folder / f".{name}").write_bytes(data)
        paths.append((folder / f".{name}").replace(folder / name))
    return paths
