"""Speed within one process: PAM files to message, ten times the gates, and the command's start."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.report import Row
from benchmarks.zlib_baseline import inflate
from meltwatch import retrieve
from meltwatch.config import RadarSettings
from meltwatch.pipeline import process
from meltwatch.radar import Moment, Sweep, Volume
from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import CYCLE_S, simulate
from meltwatch.simulation.scene import Scene

_TIME = datetime(2025, 1, 1, tzinfo=UTC)
_RAIN = Scene(flh_m=2200, coverage=1)  # all eight sectors are fitted
_REPEATS = 9


def measure() -> list[Row]:
    with threadpool_limits(1):
        return [_files_to_message(), *_ten_times_the_gates(), _start_up()]


def _files_to_message() -> Row:
    """Over the three scan cycles, with ours and zlib taking turns."""
    ours_s = zlib_s = 0.0
    for cycle in range(3):
        with tempfile.TemporaryDirectory() as folder:
            files = write_pam(simulate(_RAIN, _TIME + timedelta(seconds=CYCLE_S * cycle)), Path(folder) / "first")
            # Copies, because a file that was just read is still in memory.
            copies = [shutil.copytree(files[0].parent, Path(folder) / str(i)) for i in range(_REPEATS)]
            pairs = [(_cpu_s(partial(retrieve, copy)), _cpu_s(partial(inflate, files))) for copy in copies]
        ours_s += statistics.median(pair[0] for pair in pairs) / 3
        zlib_s += statistics.median(pair[1] for pair in pairs) / 3
    return Row.at_most(f"Six PAM files to message: CPU over zlib's {1000 * zlib_s:.0f} ms", ours_s / zlib_s, 2.5)


def _ten_times_the_gates() -> list[Row]:
    """360 x 533 gates a sweep against 1800 x 1066, over the same range."""
    small = simulate(_RAIN, _TIME, rays=360)
    small = replace(small, sweeps=tuple(map(_every_other_gate, small.sweeps)))
    costs = [_cost(volume) for volume in (small, simulate(_RAIN, _TIME, rays=1800))]
    ratios = {name: large / base for name, base, large in zip(("CPU", "memory"), *costs, strict=True)}
    return [Row.at_most(f"Ten times the gates: {name}", ratio, 10) for name, ratio in ratios.items()]


def _every_other_gate(sweep: Sweep) -> Sweep:
    moments = {quantity: Moment(moment.codes[:, ::2].copy()) for quantity, moment in sweep.moments.items()}
    return replace(sweep, range_m=sweep.range_m[::2], moments=moments)


def _cost(volume: Volume) -> tuple[float, int]:
    """Warm CPU seconds, and the peak of bytes allocated."""
    work = partial(process, volume, RadarSettings())
    cpu_s = statistics.median(_cpu_s(work) for _ in range(_REPEATS))
    tracemalloc.start()
    work()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return cpu_s, peak_bytes


def _start_up() -> Row:
    def wall_s(*command: str) -> float:
        start_s = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start_s

    script = str(Path(sys.executable).with_name("meltwatch"))
    pairs = [(wall_s(script, "--help"), wall_s(sys.executable, "-c", "pass")) for _ in range(21)]
    ours_s, python_s = map(statistics.median, zip(*pairs, strict=True))
    return Row.at_most("`meltwatch --help`: time over `python -c pass`", ours_s / python_s, 15)


def _cpu_s(work: Callable[[], object]) -> float:
    start_s = time.process_time()
    work()
    return time.process_time() - start_s
