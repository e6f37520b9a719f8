import os
import re
import socket
import stat
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest

from meltwatch.config import load_config
from tests.daemon.feed import deliver, odim, pam, volume
from tests.daemon.harness import MELTWATCH, Daemon
from tests.deploy.kit import DEPLOY, program, read_doc, run

UNIT = DEPLOY / "systemd/meltwatch.service"


@pytest.fixture(scope="module")
def unit():
    """The words of each setting."""
    settings = defaultdict(list)
    for name, value in re.findall(r"^(\w+)=(.*)", UNIT.read_text(), re.MULTILINE):
        settings[name] += value.split()
    return settings


def system_calls(name):
    if not name.startswith("@"):
        return {name}
    members = re.findall(r"^ +([@\w-]+)$", run("systemd-analyze", "syscall-filter", name), re.MULTILINE)
    return set().union(*map(system_calls, members))


def test_unit_passes_verification(tmp_path, unit):
    copy = tmp_path / UNIT.name
    copy.write_text(UNIT.read_text().replace(unit["ExecStart"][0], MELTWATCH))  # the program must exist

    assert UNIT.name not in run("systemd-analyze", "verify", copy)  # an unknown setting only gives a warning


def test_exposure_is_about_what_the_docs_quote():
    level = re.compile(r"exposure level for meltwatch.service: ([\d.]+) OK")

    found = level.search(run("systemd-analyze", "security", "--offline=true", UNIT))[1]

    assert float(found) == pytest.approx(float(level.search(read_doc("deployment.md"))[1]), abs=0.2)


def test_configured_folders_are_made_and_writable(unit):
    config = load_config(DEPLOY / "systemd/config.yaml")
    lines = re.findall(r"^d (\S+) +(\d+) (\w+) +(\w+)", (DEPLOY / "systemd/tmpfiles.conf").read_text(), re.MULTILINE)
    made = {Path(path): tuple(rest) for path, *rest in lines}

    assert {config.input.directory, config.model.directory} <= set(made)
    assert made[config.spool.directory] == ("2770", *unit["User"], *unit["Group"])
    assert f"-{config.spool.directory}" in unit["ReadWritePaths"]
    assert config.state.directory == Path("/var/lib", *unit["StateDirectory"])


def test_the_daemon_does_nothing_that_the_unit_forbids(tmp_path, unit):
    trace, private = tmp_path / "trace", tmp_path / "private"
    if subprocess.run([program("strace"), "-o", trace, "true"], check=False).returncode:
        pytest.skip("strace may not trace here")
    private.mkdir()
    prefix = ["sh", "-c", f'umask {unit["UMask"][0]} && exec "$@"', "sh", "strace", "-D", "-f", "-y", "-o", str(trace)]
    environment = {"HOME": str(private), "TMPDIR": str(private), "PYTHONDONTWRITEBYTECODE": "1"}
    spool = {"vpr_files": True, "corrected_volumes": True}
    with Daemon(tmp_path, volume={"sweeps": 3}, spool=spool, archive={"directory": "profiles"}) as daemon:
        daemon.start(prefix=prefix, environment=environment)
        deliver(daemon.input, [*pam(volume(0)), odim(volume(1))])
        daemon.wait_until_idle(files=4)
        daemon.wait_for_metric("corrected_volumes_total", 2, outcome="published")
        assert daemon.get("/")[0] == 200
        assert daemon.stop() == 0

    text = trace.read_text()
    allow, deny = unit["SystemCallFilter"]
    calls = set(re.findall(r"^\d+ +(\w+)\(", text, re.MULTILINE))
    if os.geteuid() == 0:
        calls.discard("fchown")  # SQLite calls it only as root
    assert "inotify_add_watch" in calls
    assert calls - (system_calls(allow) - system_calls(deny.removeprefix("~"))) == set()
    families = {getattr(socket, name) for name in re.findall(r" socket\((AF_\w+)", text)}
    assert families <= {getattr(socket, name) for name in unit["RestrictAddressFamilies"]}
    written = set(re.findall(r'"(/[^"]+)", O_(?:WRONLY|RDWR)', text)) - {"/dev/null"}
    writable = tuple(map(str, (daemon.spool, daemon.state, tmp_path / "profiles", private)))
    assert written
    assert [path for path in written if not path.startswith(writable)] == []
    # Another user in the group can read and delete all of the spool.
    assert len(daemon.messages()) == 2
    for path in daemon.spool.rglob("*"):
        needed = stat.S_IRWXG if path.is_dir() else stat.S_IRGRP
        assert path.stat().st_mode & needed == needed, path
