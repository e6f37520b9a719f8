import json
import math
import shutil
import signal
import socket
import subprocess
import uuid

import psutil
import pytest

from meltwatch.message import Message
from meltwatch.products.profile_archive import read_profile
from meltwatch.products.vpr_file import vpr_file_names
from meltwatch.simulation.scene import Scene
from tests.daemon import feed
from tests.daemon.feed import deliver, name_of, odim, pam, volume
from tests.daemon.harness import MELTWATCH, Daemon, is_alive, wait_for


def test_albis_files_form_one_volume_with_the_right_height(daemon, radar_dir):
    daemon.configure(volume={"cycle_s": 600, "timeout_s": 5})
    daemon.start()
    for path in sorted((radar_dir / "ch-albis-20210713").iterdir()):
        shutil.copy(path, daemon.input)

    daemon.wait_until_idle(files=20)

    message = daemon.latest("Albis")
    assert {other["time"] for other in daemon.messages()} == {"2021-07-13T12:00:00Z"}
    assert len(message["inputs"]) == 20
    assert daemon.metric("freezing_level_meters", radar="Albis") == message["flh_m"]
    assert message["flh_m"] == pytest.approx(2850, abs=150)


def test_simulated_trappes_sweeps_give_the_true_height(daemon):
    daemon.configure(volume={"sweeps": 6}, radars={"frabb": {}})
    whole = volume(0, (9.0, 4.5, 2.5, 1.5, 0.8, 0.4), scene=Scene(flh_m=1840), rays=720, gates=1066)
    files = pam(whole)

    deliver(daemon.start().input, files)

    (message,) = daemon.wait_for_messages(1)
    Message.model_validate(message)
    assert daemon.message_names() == [name_of(0)]
    assert message["flh_m"] == pytest.approx(1840, abs=100)
    assert (message["complete"], message["best_estimate"]["source"]) == (True, "radar")
    assert message["inputs"] == [name for name, _ in files]
    assert daemon.latest() == message
    daemon.wait_until_idle(files=6)
    assert daemon.metric("freezing_level_meters", radar="frtra") == message["flh_m"]
    assert daemon.metric("bright_band_thickness_meters", radar="frtra") == message["bbt_m"]
    assert daemon.metric("last_volume_timestamp_seconds", radar="frtra") == feed.START.timestamp()
    assert daemon.metric("radar_minus_header_meters", radar="frtra") == message["flh_m"] - 1800
    assert daemon.metric("volumes_total", radar="frtra", status="detected") == 1
    assert daemon.metric("files_total", outcome="accepted") == 6
    assert daemon.metrics()["process_open_fds", ()] > 0
    # Series exist before their first event, and unknown is not zero.
    assert daemon.metric("files_total", outcome="crashed") == 0
    assert daemon.metric("volumes_total", radar="frabb", status="detected") == 0
    assert math.isnan(daemon.metric("freezing_level_meters", radar="frabb"))
    assert [daemon.get(route)[0] for route in ("/healthz", "/readyz", "/nothing")] == [200, 200, 404]
    assert not list((daemon.spool / "tmp").iterdir())
    libraries = " ".join(area.path for area in psutil.Process(daemon.process.pid).memory_maps())
    assert not [name for name in ("h5py", "pyart", "pandas", "eccodes", "netCDF4") if name in libraries]


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_metrics_pass_promtool(daemon):
    deliver(daemon.input, [odim(volume())])
    daemon.start().wait_until_idle(files=1)

    check = subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics")[1], text=True, check=False)

    assert check.returncode == 0


def test_daemon_and_retrieve_agree_and_the_history_survives_a_restart(daemon):
    dry = Scene(coverage=0.0)
    files = [odim(volume(0)), odim(volume(1, scene=Scene(flh_m=2100))), odim(volume(2, scene=dry))]
    daemon.start()
    for count, file in enumerate(files[:2], start=1):
        deliver(daemon.input, [file])
        daemon.wait_for_messages(count)
    daemon.wait_until_idle(files=2)
    gauges = {key: value for key, value in daemon.metrics().items() if key[0].endswith(("meters", "stamp_seconds"))}
    assert daemon.stop() == 0

    restored = daemon.start().metrics()
    deliver(daemon.input, files[2:])

    assert {key: restored[key] for key in gauges} == pytest.approx(gauges, nan_ok=True, abs=0, rel=0)
    messages = daemon.wait_for_messages(3)
    assert messages[2]["best_estimate"]["source"] == "persistence"
    once = subprocess.run([MELTWATCH, "retrieve", "--json", daemon.input], capture_output=True, check=True)
    assert [json.loads(line) for line in once.stdout.splitlines()] == messages


def test_model_heights_are_the_last_resort_and_never_change_a_detection(daemon):
    models = daemon.input / "model"
    daemon.configure(model={"directory": str(models)}, tracking={"persistence_s": 0})
    table = "time,height_m\n2024-12-17T06:00:00Z,{0}\n2024-12-17T09:00:00Z,{0}\n"
    deliver(models, [("a.csv", table.format(3500).encode()), ("junk.csv", b"\0\1")])
    deliver(daemon.input, [odim(volume(0))])

    (detected,) = daemon.start().wait_for_messages(1)
    daemon.wait_for_metric("radar_minus_model_meters", detected["flh_m"] - 3500, radar="frtra")
    read = daemon.metric("model_files_total", outcome="accepted")
    deliver(models, [("a.csv", table.format(900).encode())])
    daemon.wait_for_metric("model_files_total", read + 1, outcome="accepted")
    deliver(daemon.input, [odim(volume(1, scene=Scene(coverage=0.0)))])

    fallback = daemon.wait_for_messages(2)[1]["best_estimate"]
    assert detected["flh_m"] == pytest.approx(feed.FLH_M, abs=150)
    assert (fallback["source"], fallback["flh_m"]) == ("model", 900)
    assert [event["file"] for event in daemon.events("model file set aside")] == ["junk.csv"]
    assert not daemon.events("file set aside")


def test_optional_outputs_and_own_folders_inside_the_input(daemon):
    daemon.spool = daemon.input / "spool"
    daemon.configure(
        spool={"directory": "incoming/spool", "vpr_files": True},
        state={"directory": "incoming/state"},
        archive={"directory": "incoming/profiles"},
    )
    for cycle in range(2):
        deliver(daemon.input, [odim(volume(cycle))])
        daemon.start().wait_until_idle(files=1)
        assert daemon.metric("files_total", outcome="unreadable") == 0
        daemon.stop()

    names = {name for message in daemon.messages() for name in vpr_file_names(Message.model_validate(message))}
    assert set((daemon.spool / "vpr").rglob("*.nc")) == {daemon.spool / "vpr" / name for name in names}
    assert len(names) >= 2
    times = sorted(read_profile(path)[1] for path in (daemon.input / "profiles").rglob("*.json"))
    assert times == [feed.time_of(0), feed.time_of(1)]


@pytest.mark.parametrize(("abstract", "number"), [(False, signal.SIGTERM), (True, signal.SIGINT)])
def test_service_manager_is_notified_and_the_stop_is_clean(daemon, tmp_path_factory, abstract, number):
    name = f"@meltwatch-test-{uuid.uuid4()}" if abstract else str(tmp_path_factory.mktemp("n") / "s")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(60)
        daemon.start(until=None, environment={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "400000"})
        wait_for(lambda: manager.recv(100) == b"READY=1")
        assert [manager.recv(100) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        workers = daemon.workers()

        daemon.process.send_signal(number)

        wait_for(lambda: manager.recv(100) == b"STOPPING=1")
    assert daemon.process.wait(60) == 0
    assert workers
    assert not any(map(is_alive, workers))
    assert daemon.events()[-1]["event"] == "stopped"


def test_second_daemon_and_busy_port_are_refused(daemon, tmp_path):
    daemon.start()
    other = Daemon(tmp_path / "other", http={"port": daemon.port})

    for config, cause in ((daemon.config_file, "already running"), (other.config_file, f"127.0.0.1:{daemon.port}")):
        refused = subprocess.run([MELTWATCH, "run", "--config", config], capture_output=True, text=True, timeout=60)
        assert refused.returncode == 2
        assert cause in refused.stderr
        assert len(refused.stderr.splitlines()) == 1
    assert daemon.get("/readyz")[0] == 200
