"""The installed `meltwatch run` as a real process, for tests and benchmarks."""

import html
import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil
import yaml
from prometheus_client.parser import text_string_to_metric_families

T = TypeVar("T")

MELTWATCH = str(Path(sys.executable).with_name("meltwatch"))
FAULTS = {"PYTHONPATH": str(Path(__file__).with_name("faults"))}
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_for(
    condition: Callable[[], T | None], what: str = "the condition", timeout_s: float = 90.0, pause_s: float = 0.02
) -> T:
    """The first true value of `condition`. The deadline is generous, for loaded machines."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"still waiting for {what} after {timeout_s:g} s")
        time.sleep(pause_s)
    return value


class Daemon:
    """A daemon under `root`. Keywords are configuration sections, laid over quick defaults.

    with Daemon(tmp_path, volume={"sweeps": 6}) as daemon:
        write_pam(volume, daemon.start().input)
        (message,) = daemon.wait_for_messages(1)
    """

    def __init__(self, root: Path, **sections: Mapping[str, Any]) -> None:
        self.root = root
        self.input, self.spool, self.state = root / "incoming", root / "spool", root / "state"
        self.config_file, self.log_file = root / "config.yaml", root / "daemon.log"
        self.port = 0
        self._process: subprocess.Popen[bytes] | None = None
        self.config: dict[str, dict[str, Any]] = {
            "input": {"directory": "incoming", "rescan_s": 0.5, "settle_s": 0.3},
            "spool": {"directory": "spool"},
            "state": {"directory": "state"},
            "http": {"host": "127.0.0.1", "port": 0},
            "workers": {"count": 1},
            "logging": {"level": "debug"},
        }
        self.input.mkdir(parents=True, exist_ok=True)
        self.configure(**sections)

    @classmethod
    def as_shipped(cls, root: Path) -> Self:
        """With the product's own defaults in place of the quick ones."""
        daemon = cls(root)
        daemon.config.update(input={"directory": "incoming"}, workers={}, logging={})
        daemon.configure()
        return daemon

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        if self._process:
            self.kill()
        if kind and self.log_file.exists():
            print(self.log_file.read_text()[-6000:])

    @property
    def process(self) -> subprocess.Popen[bytes]:
        assert self._process, "not started"
        return self._process

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def configure(self, **sections: Mapping[str, Any]) -> None:
        """Takes effect at the next start or reload."""
        for name, keys in sections.items():
            self.config.setdefault(name, {}).update(keys)
        self.config_file.write_text(yaml.safe_dump(self.config))

    def start(
        self, *, until: str | None = "running", environment: Mapping[str, str] = {}, prefix: Sequence[str] = ()
    ) -> Self:
        """Returns once the event `until` is logged: "started" has the port, "running" has warm workers."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("MELTWATCH_", "NOTIFY_", "WATCHDOG_"))}
        with self.log_file.open("wb") as log:
            command = [*prefix, MELTWATCH, "run", "--config", str(self.config_file)]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, env={**inherited, **environment})
        if until:
            self.wait(lambda: self.events(until), f"the log line {until!r}")
            self.port = self.events("started")[0]["port"]
        return self

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.process.send_signal(number)
        return self.process.wait(60)

    def reload(self) -> None:
        done = len(self.events("configuration "))
        self.process.send_signal(signal.SIGHUP)
        self.wait(lambda: len(self.events("configuration ")) > done, "the reload")

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def workers(self) -> list[psutil.Process]:
        return [child for child in psutil.Process(self.process.pid).children() if is_alive(child)]

    def wait(
        self,
        condition: Callable[[], T | None],
        what: str = "the condition",
        timeout_s: float = 90.0,
        pause_s: float = 0.02,
    ) -> T:
        """Like `wait_for`, but gives up as soon as the daemon has ended."""

        def checked() -> T | None:
            assert self.process.poll() is None, f"the daemon ended:\n{self.log_file.read_text()[-3000:]}"
            return condition()

        return wait_for(checked, what, timeout_s, pause_s)

    def wait_for_messages(self, count: int) -> list[dict[str, Any]]:
        self.wait(lambda: len(self.message_names()) >= count, f"{count} messages")
        return self.messages()

    def wait_for_metric(self, name: str, value: float, **labels: str) -> None:
        self.wait(lambda: self.metric(name, **labels) == value, f"{name}{labels} to be {value}")

    def wait_until_idle(self, files: int = 0, *, open_volumes: int = 0) -> None:
        """Until this many files have an outcome since the start, and nothing is left to do."""

        def idle() -> bool:
            now = self.metrics()
            busy = ("backlog_files", "backlog_volumes", "spool_pending_messages")
            return (
                sum(value for (name, _), value in now.items() if name == "meltwatch_files_total") >= files
                and now["meltwatch_ready", ()] == 1
                and now["meltwatch_open_volumes", ()] == open_volumes
                and not any(now[f"meltwatch_{name}", ()] for name in busy)
            )

        # Counters move during a turn of the loop, and gauges at its end: look twice.
        self.wait(lambda: idle() and _after(0.1) and idle(), "an idle daemon")

    def message_names(self) -> list[str]:
        return sorted(path.name for path in (self.spool / "messages").glob("*"))

    def messages(self) -> list[dict[str, Any]]:
        return [json.loads((self.spool / "messages" / name).read_bytes()) for name in self.message_names()]

    def latest(self, radar: str = "frtra") -> dict[str, Any]:
        message: dict[str, Any] = json.loads((self.spool / "latest" / f"{radar}.json").read_bytes())
        return message

    def events(self, event: str = "") -> list[dict[str, Any]]:
        """The log lines since the last start whose event begins with this text."""
        lines = self.log_file.read_text().split("\n")[:-1]
        return [e for e in (json.loads(line) for line in lines if line.startswith("{")) if e["event"].startswith(event)]

    def get(self, route: str) -> tuple[int, str]:
        try:
            with _HTTP.open(self.url + route, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def page(self, route: str = "/") -> str:
        """The words of a page, with a space for each tag."""
        main = self.get(route)[1].partition("<main")[2].partition("</main>")[0]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", main)).split())

    def metrics(self, prefix: str = "") -> dict[tuple[str, tuple[tuple[str, str], ...]], float]:
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(prefix)]  # parsing is slow
        families = text_string_to_metric_families("\n".join(lines))
        return {(s.name, tuple(sorted(s.labels.items()))): s.value for family in families for s in family.samples}

    def metric(self, name: str, **labels: str) -> float | None:
        """`name` is without the `meltwatch_` prefix."""
        return self.metrics(f"meltwatch_{name}").get((f"meltwatch_{name}", tuple(sorted(labels.items()))))


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def peak_memory_mb(pid: int) -> float:
    """The most that a process has ever had resident, shared libraries included."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _after(pause_s: float) -> bool:
    time.sleep(pause_s)
    return True
