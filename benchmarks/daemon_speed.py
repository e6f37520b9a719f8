"""The daemon's latency, scaling and memory on full-size simulated Trappes volumes. Linux only; needs two idle cores."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Row, print_rows
from benchmarks.zlib_baseline import inflate
from meltwatch.radar import Volume
from meltwatch.simulation.odim_writer import write_odim
from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import cycle_elevations_deg
from tests.daemon import feed
from tests.daemon.harness import Daemon, peak_memory_mb

RADARS = 30
BURSTS = 3  # timed, after one that warms the workers up
CYCLES = 100
WARM_UP_CYCLES = 3  # one of each of the upper-tilt patterns


class Files(NamedTuple):
    """One volume on disk, and the name that its message must get."""

    paths: list[Path]
    message: str


class Run(NamedTuple):
    seconds: list[float]
    lost: int
    parent_mb: float
    worker_mb: float  # of the largest
    total_mb: float


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        series = [_write(root, cycle) for cycle in range(WARM_UP_CYCLES + CYCLES)]
        bursts = [[_write(root, cycle, radar) for radar in range(RADARS)] for cycle in range(1 + BURSTS)]
        odim = [_write(root, cycle, odim=True) for cycle in range(WARM_UP_CYCLES + 10)]
        os.sync()  # or the daemon's fsyncs queue behind the gigabyte just written

        inflate_s = statistics.median(_inflate_s(files.paths) for files in series[:15])
        steady, steady_odim = _one_by_one(root, series), _one_by_one(root, odim)
        one_worker, two_workers = _at_once(root, bursts, workers=1), _at_once(root, bursts, workers=2)
        few_radars = _at_once(root, [burst[: RADARS // 10] for burst in bursts], workers=2)
        short, long = _after_outage(root, series[: CYCLES // 10]), _after_outage(root, series[:CYCLES])

    on_pam = (steady, one_worker, two_workers, long)
    p99_s = float(np.percentile(steady.seconds, 99))
    return [
        Row("Inflating a PAM volume with zlib", f"{inflate_s * 1000:.0f} ms"),
        Row("Last sweep to message, median and p99", f"{_median_s(steady) * 1000:.0f} and {p99_s * 1000:.0f} ms"),
        Row.at_most("Last sweep to message, p99, over inflating", p99_s / inflate_s, 4),
        Row(f"{RADARS} radars at once, two workers", f"{_median_s(two_workers):.1f} s"),
        Row.at_most(f"{RADARS} radars at once, volumes or sweeps lost", one_worker.lost + two_workers.lost, 0),
        Row.at_least(f"{RADARS} radars at once, one worker's time over two's", _slower(one_worker, two_workers), 1.7),
        Row.at_most("Peak memory of the parent, PAM", max(run.parent_mb for run in on_pam), 100, "MB"),
        Row.at_most("Peak memory of a worker, PAM", max(run.worker_mb for run in on_pam), 200, "MB"),
        Row.at_most("Peak memory of the parent, ODIM", steady_odim.parent_mb, 100, "MB"),
        Row.at_most("Peak memory of a worker, ODIM", steady_odim.worker_mb, 200, "MB"),
        Row.at_most("Ten times the radars, time", _slower(two_workers, few_radars), 10),
        Row.at_most("Ten times the radars, memory", two_workers.total_mb / few_radars.total_mb, 10),
        Row.at_most("Ten times the backlog, time from start", _slower(long, short), 10),
        Row.at_most("Ten times the backlog, memory", long.total_mb / short.total_mb, 10),
    ]


def _median_s(run: Run) -> float:
    return statistics.median(run.seconds)


def _slower(run: Run, other: Run) -> float:
    return _median_s(run) / _median_s(other)


def _volume(cycle: int, radar: int | None) -> Volume:
    whole = feed.volume(cycle, cycle_elevations_deg(feed.time_of(cycle)), rays=720, gates=1066)
    if radar is None:
        return whole
    # Each at its own height, so that no two share their beams' geometry.
    return replace(whole, site=replace(whole.site, id=str(90001 + radar), altitude_m=100.0 + 10 * radar))


def _write(root: Path, cycle: int, radar: int | None = None, *, odim: bool = False) -> Files:
    whole = _volume(cycle, radar)
    paths = (write_odim if odim else write_pam)(whole, root / "store" / whole.site.id)
    if radar is not None:  # the writer names every file after Trappes, number 51
        paths = [path.rename(path.with_name(path.name.replace("51_C", f"{40 + radar}_C"))) for path in paths]
    return Files(paths, feed.name_of(cycle, radar=whole.site.id))


def _inflate_s(paths: Sequence[Path]) -> float:
    began_s = time.thread_time()
    inflate(paths)
    return time.thread_time() - began_s


@contextmanager
def _daemon(root: Path, workers: int) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory(dir=root) as name, Daemon.as_shipped(Path(name)) as daemon:
        daemon.configure(workers={"count": workers}, volume={"sweeps": 6})
        yield daemon


def _deliver(daemon: Daemon, paths: Sequence[Path]) -> None:
    """Linked, then moved in: the delivery takes no CPU from the daemon."""
    for path in paths:
        (daemon.root / path.name).hardlink_to(path)
        (daemon.root / path.name).rename(daemon.input / path.name)


def _await(daemon: Daemon, volumes: Sequence[Files], pause_s: float) -> None:
    for files in volumes:
        daemon.wait((daemon.spool / "messages" / files.message).exists, files.message, pause_s=pause_s)


def _outcome(daemon: Daemon, volumes: Sequence[Files], seconds: list[float]) -> Run:
    inputs = {name: m["inputs"] for name, m in zip(daemon.message_names(), daemon.messages(), strict=True)}
    lost = sum(inputs.get(files.message) != [path.name for path in files.paths] for files in volumes)
    parent_mb, workers_mb = peak_memory_mb(daemon.process.pid), [peak_memory_mb(w.pid) for w in daemon.workers()]
    return Run(seconds, lost, parent_mb, max(workers_mb), parent_mb + sum(workers_mb))


def _one_by_one(root: Path, volumes: Sequence[Files]) -> Run:
    """As in service: the daemon has dealt with the earlier sweeps when the last one comes."""
    seconds, delivered = [], 0
    with _daemon(root, workers=2) as daemon:
        daemon.start()
        for files in volumes:
            for path in files.paths[:-1]:
                _deliver(daemon, [path])
                delivered += 1
                daemon.wait_for_metric("files_total", delivered, outcome="accepted")
            began_s = time.perf_counter()
            _deliver(daemon, files.paths[-1:])
            _await(daemon, [files], pause_s=0.001)
            seconds.append(time.perf_counter() - began_s)
            delivered += 1
        return _outcome(daemon, volumes, seconds[WARM_UP_CYCLES:])


def _at_once(root: Path, bursts: Sequence[Sequence[Files]], workers: int) -> Run:
    seconds = []
    with _daemon(root, workers) as daemon:
        daemon.start()
        for volumes in bursts:
            # Every radar's first sweep, then every second one: no volume is whole before the very end.
            paths = [path for sweep in zip(*(files.paths for files in volumes), strict=True) for path in sweep]
            began_s = time.perf_counter()
            _deliver(daemon, paths)
            _await(daemon, volumes, pause_s=0.01)
            seconds.append(time.perf_counter() - began_s)
        return _outcome(daemon, [files for volumes in bursts for files in volumes], seconds[1:])


def _after_outage(root: Path, volumes: Sequence[Files]) -> Run:
    with _daemon(root, workers=2) as daemon:
        _deliver(daemon, [path for files in volumes for path in files.paths])
        time.sleep(2)  # the files of an outage have long settled
        began_s = time.perf_counter()
        daemon.start()
        _await(daemon, volumes, pause_s=0.01)
        return _outcome(daemon, volumes, [time.perf_counter() - began_s])


if __name__ == "__main__":
    print_rows(measure())
