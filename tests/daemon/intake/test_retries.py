"""Jobs that pass the deadline, on a host that is slow or on a file that hangs."""

from meltwatch.simulation.scene import Scene
from tests.daemon.feed import deliver, odim, pam, volume
from tests.daemon.harness import FAULTS


def test_a_slow_start_sets_nothing_aside(daemon, tmp_path):
    daemon.configure(workers={"deadline_s": 2}, model={"directory": "model"})
    deliver(tmp_path / "model", [("a.csv", b"time,height_m\n2024-12-17T06:00Z,900\n2024-12-17T09:00Z,900\n")])
    deliver(daemon.input, [odim(volume(scene=Scene(coverage=0.0)))])

    daemon.start(environment=FAULTS | {"HANG_ONCE_IN": "read_model survey process", "HANG_MARKS": str(tmp_path)})

    (message,) = daemon.wait_for_messages(1)
    assert message["best_estimate"]["flh_m"] == 900
    assert all(daemon.events(f"{what} will be tried again") for what in ("model file", "file", "volume"))
    assert daemon.metric("file_retries_total") >= 3
    assert not daemon.events("file set aside") + daemon.events("model file set aside")


def test_a_hanging_file_gets_three_tries_and_its_volume_does_not_wait_for_them(daemon):
    daemon.configure(workers={"count": 2, "deadline_s": 1}, volume={"timeout_s": 0.5})
    (_, data), *rest = pam(volume())
    deliver(daemon.input, [("hangs", data), *rest])

    daemon.start(environment=FAULTS | {"HANG_ON_FILE": "/hangs"}).wait_for_metric("files_total", 1, outcome="timed_out")

    tries = [(event["event"], event["cause"]) for event in daemon.events("file") if event.get("file") == "hangs"]
    assert tries == [
        ("file will be tried again", "no answer within 1 s"),
        ("file will be tried again", "no answer within 2 s"),
        ("file set aside", "no answer within 4 s"),
    ]
    assert daemon.events("published")[0]["time"] < daemon.events("file set aside")[0]["time"]
    assert [(m["inputs"], m["complete"]) for m in daemon.messages()] == [([name for name, _ in rest], False)]
