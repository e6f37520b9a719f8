"""`meltwatch demo`: the real daemon, in a process of its own, fed by the simulator."""

import argparse
import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from meltwatch.message import Message
from meltwatch.simulation.front import passing_front
from meltwatch.simulation.pam_writer import write_pam
from meltwatch.simulation.scanner import CYCLE_S, TRAPPES, cycle_end, simulate
from meltwatch.simulation.scene import Scene

T = TypeVar("T")
Cycle = tuple[datetime, Scene]

_VOLUMES = 36
_RAYS, _GATES = 360, 640  # a third of the real size, since simulating takes longer than retrieving
_PATIENCE_S = 120.0
_CONFIG = """\
input: {directory: incoming}
spool: {directory: spool}
state: {directory: state}
http: {port: 0}
workers: {count: 1}
volume: {sweeps: 6}
logging: {format: json}
"""
_ROW = "{:<7}{:>9}{:>13}{:>11}{:>13}   {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep-running", action="store_true", help="then go on in real time, until Ctrl-C")


def run(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # either way, the daemon is stopped with the demo
    root = Path(tempfile.mkdtemp(prefix="meltwatch-demo-"))
    start = cycle_end(datetime.now(UTC)) - timedelta(seconds=CYCLE_S * (_VOLUMES - 1))
    cycles = list(passing_front(start, _VOLUMES))
    _say(f"SIMULATED data: a cold front passes Trappes in {_VOLUMES * CYCLE_S // 3600} hours. The daemon is real.")
    with _daemon(root) as (daemon, url):
        _say(f"Status page: {url}\nHeights are metres above sea level, ± one sigma.\n")
        _say(_ROW.format("UTC", "true FLH", "retrieved", "true BBT", "retrieved", "best estimate"))
        errors_m = [m.flh_m - scene.flh_m for scene, m in _feed(cycles, root, daemon) if m.flh_m is not None]
        rmse_m = (sum(error**2 for error in errors_m) / max(len(errors_m), 1)) ** 0.5
        _say(f"\nDetected in {len(errors_m)} of {_VOLUMES} simulated volumes, with an FLH RMSE of {rmse_m:.0f} m.")
        _say(f"The spool is {root / 'spool'}")
        if args.keep_running:
            _say(f"Still running at {url} with a new volume every {CYCLE_S // 60} minutes. Ctrl-C stops it.\n")
            with contextlib.suppress(KeyboardInterrupt):
                for cycle in _in_real_time(*cycles[-1], daemon):
                    list(_feed([cycle], root, daemon))
    return 0


@contextlib.contextmanager
def _daemon(root: Path) -> Iterator[tuple["subprocess.Popen[bytes]", str]]:
    (root / "incoming").mkdir()
    (root / "config.yaml").write_text(_CONFIG)
    # Only the address may be overridden: simulated heights must never reach a real spool.
    environment = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("MELTWATCH_HTTP__") or not name.upper().startswith(("MELTWATCH_", "NOTIFY_SOCKET"))
    }
    command = [sys.executable, "-m", "meltwatch", "run", "--config", str(root / "config.yaml")]
    with (root / "daemon.log").open("wb") as log, subprocess.Popen(command, stderr=log, env=environment) as daemon:
        try:
            yield daemon, _wait(lambda: _address(root / "daemon.log"), daemon, root)
        finally:
            daemon.terminate()


def _address(log: Path) -> str | None:
    events = (json.loads(line) for line in log.read_text().split("\n")[:-1] if line.startswith("{"))
    return next((event["url"] for event in events if event["event"] == "started"), None)


def _feed(cycles: Iterable[Cycle], root: Path, daemon: "subprocess.Popen[bytes]") -> Iterator[tuple[Scene, Message]]:
    for when, scene in cycles:
        files = write_pam(simulate(scene, when, rays=_RAYS, gates=_GATES), root / "incoming")
        published = root / "spool" / "messages" / f"{TRAPPES.id}_{when:%Y%m%dT%H%M%SZ}_r1.json"
        _wait(published.exists, daemon, root)
        message = Message.model_validate_json(published.read_bytes())
        for file in files:
            file.unlink()
        _say(_row(scene, message))
        yield scene, message


def _in_real_time(last: datetime, scene: Scene, daemon: "subprocess.Popen[bytes]") -> Iterator[Cycle]:
    for count in itertools.count(1):
        when = last + timedelta(seconds=CYCLE_S * count)
        with contextlib.suppress(subprocess.TimeoutExpired):
            daemon.wait(max(when.timestamp() - time.time(), 0))
        yield when, replace(scene, seed=scene.seed + count)


def _wait(condition: Callable[[], T | None], daemon: "subprocess.Popen[bytes]", root: Path) -> T:
    deadline_s = time.monotonic() + _PATIENCE_S
    while not (value := condition()):
        if daemon.poll() is not None or time.monotonic() > deadline_s:
            last_line = (root / "daemon.log").read_text().strip().rpartition("\n")[2]
            raise OSError(f"the daemon has stopped or is stuck; {root / 'daemon.log'} ends with: {last_line}")
        time.sleep(0.01)
    return value


def _row(scene: Scene, message: Message) -> str:
    best = message.best_estimate
    return _ROW.format(
        f"{message.time:%H:%M}",
        round(scene.flh_m),
        "-" if message.flh_m is None else f"{message.flh_m} ± {message.flh_sigma_m:<3}",
        round(scene.bbt_m),
        "-" if message.bbt_m is None else f"{message.bbt_m} ± {message.bbt_sigma_m:<3}",
        ("-" if best is None else f"{best.flh_m} {best.source}") + (f" ({message.reason})" if message.reason else ""),
    )


def _say(text: str) -> None:
    print(text, flush=True)
