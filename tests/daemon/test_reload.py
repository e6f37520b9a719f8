"""SIGHUP, on the real daemon."""

import signal
import socket
import uuid

from tests.daemon.feed import deliver, name_of, odim, pam, volume
from tests.daemon.harness import is_alive, wait_for


def test_new_keys_apply_to_a_volume_that_is_waiting(daemon):
    daemon.configure(radars={"gone": {}}, workers={"count": 2}, input={"ignore": [".*", "*.h5"]})
    deliver(daemon.start().input, [*pam(volume(0)), odim(volume(1, radar="other"))])
    daemon.wait_until_idle(files=3, open_volumes=1)
    del daemon.config["radars"]["gone"]
    daemon.configure(
        radars={"frtra": {"volume": {"sweeps": 3}, "altitude_m": 250}, "new": {}},
        workers={"count": 1},
        input={"ignore": [".*"]},
    )

    daemon.reload()

    assert daemon.wait_for_messages(2)[0]["radar"]["altitude_m"] == 250
    daemon.wait_for_metric("workers", 1)
    changed = daemon.events("configuration reloaded")[0]["changed"]
    assert set(changed.split(", ")) == {"input.ignore", "workers.count", "radars.gone", "radars.frtra", "radars.new"}
    assert [daemon.metric("revisions_total", radar=radar) for radar in ("gone", "new")] == [None, 0]
    assert not daemon.events("these keys need a restart")


def test_a_wrong_file_changes_nothing_and_restart_keys_are_named(daemon):
    daemon.start().config_file.write_text("volume: {timeuot_s: 3}")
    daemon.reload()
    daemon.wait_for_metric("config_refused", 1)
    assert "did you mean timeout_s" in daemon.events("configuration not reloaded")[0]["cause"]
    assert "did you mean timeout_s" in daemon.get("/")[1]

    daemon.configure(spool={"directory": "elsewhere"}, http={"port": 1})
    daemon.reload()

    daemon.wait_for_metric("config_keys_needing_restart", 2)
    assert daemon.events("these keys need a restart")[0]["keys"] == "spool.directory, http.port"
    assert "restart to apply spool.directory, http.port" in daemon.get("/")[1]
    assert [daemon.metric("config_reloads_total", outcome=name) for name in ("applied", "refused")] == [1, 1]
    assert daemon.metric("config_refused") == 0
    deliver(daemon.input, [odim(volume())])
    daemon.wait_for_messages(1)
    assert daemon.message_names() == [name_of(0)]


def test_service_manager_hears_of_it_and_workers_ignore_it(daemon):
    name = f"@meltwatch-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.settimeout(60)
        (worker,) = daemon.start(environment={"NOTIFY_SOCKET": name}).workers()
        wait_for(lambda: manager.recv(100) == b"READY=1")

        worker.send_signal(signal.SIGHUP)
        daemon.reload()

        assert manager.recv(100).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert manager.recv(100) == b"READY=1"
    assert is_alive(worker)
