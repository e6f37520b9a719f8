"""Peak memory of `meltwatch reprocess` on an archive, and on one ten times as long.

`meltwatch retrieve`, which holds its whole list of volumes, is measured too: it shows that growth would be seen.
The volumes are tiny, so that the bookkeeping is not hidden behind the radar data.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil

from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import CYCLE_S, simulate
from meltwatch.simulation.scene import Scene

_TIMES = 10
_MIB = 2**20


def write_archive(folder: Path, volumes: int) -> None:
    scan = simulate(Scene(), datetime(2024, 1, 1, tzinfo=UTC), (9.0, 4.5, 2.5), rays=36, gates=120)
    for index in range(volumes):
        shift = timedelta(seconds=index * CYCLE_S)
        sweeps = tuple(replace(sweep, time=sweep.time + shift) for sweep in scan.sweeps)
        write_pam(replace(scan, time=scan.time + shift, sweeps=sweeps), folder / f"{scan.time + shift:%Y%m%d}")


def peak_mib(*words: str | Path) -> tuple[float, float]:
    """Resident memory of the main process, and of its largest worker."""
    process = psutil.Popen([sys.executable, "-m", "meltwatch", *map(str, words)], stdout=subprocess.DEVNULL)
    main_bytes = worker_bytes = 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            main_bytes = max(main_bytes, process.memory_info().rss)
            worker_bytes = max([worker_bytes, *(child.memory_info().rss for child in process.children())])
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"meltwatch {words[0]} ended with status {process.returncode}")
    return main_bytes / _MIB, worker_bytes / _MIB


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volumes", type=int, default=200, help="in the shorter archive (default: %(default)s)")
    sizes = [parser.parse_args().volumes * times for times in (1, _TIMES)]
    with tempfile.TemporaryDirectory() as scratch:
        archives = [Path(scratch, str(size)) for size in sizes]
        for archive, size in zip(archives, sizes, strict=True):
            write_archive(archive, size)
        print(f"| Peak memory (MiB) | {sizes[0]} volumes | {sizes[1]} volumes | Ratio |\n|---|---|---|---|")
        for command, *options in (["reprocess", "-o", f"{scratch}/table.csv"], ["retrieve", "--json"]):
            peaks = [peak_mib(command, archive, *options) for archive in archives]
            for part, short, long in zip(("main process", "largest worker"), *peaks, strict=True):
                print(f"| `{command}`, {part} | {short:.0f} | {long:.0f} | {long / short:.2f} |", flush=True)


if __name__ == "__main__":
    main()
