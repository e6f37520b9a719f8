"""`spool.corrected_volumes`, on the real daemon."""

import io

import h5py
import numpy as np

from meltwatch.config import Config
from meltwatch.message import Message
from meltwatch.products.corrected_volume import corrected_volume_bytes, corrected_volume_name
from meltwatch.readers.radar import read_file
from meltwatch.simulation.scene import Scene
from tests.daemon.feed import deliver, odim, volume
from tests.daemon.harness import FAULTS


def corrected(daemon):
    return sorted((daemon.spool / "corrected").glob("*"))


def reflectivity(data):
    with h5py.File(io.BytesIO(data)) as file:
        return file["dataset1/data1/data"][()]


def test_messages_do_not_wait_and_a_kill_loses_no_corrected_volume(daemon, tmp_path):
    daemon.configure(spool={"corrected_volumes": True}, workers={"deadline_s": 3600})
    daemon.start(environment=FAULTS | {"HANG_ONCE_IN": "stage_corrected", "HANG_MARKS": str(tmp_path)})
    paths = deliver(daemon.input, [odim(volume(0))])
    daemon.wait((tmp_path / "stage_corrected").exists, "the correction to hang")

    deliver(daemon.input, [odim(volume(0, scene=Scene(flh_m=2600)))])
    daemon.wait_for_messages(2)
    paths += deliver(daemon.input, [odim(volume(1))])
    messages = [Message.model_validate(message) for message in daemon.wait_for_messages(3)[1:]]
    daemon.wait_for_metric("backlog_corrections", 2)
    assert corrected(daemon) == []
    daemon.kill()
    wholes = [read_file(path)[0] for path in paths]
    for path in paths:
        path.unlink()

    daemon.start().wait_for_metric("corrected_volumes_total", 2, outcome="published")

    assert [path.name for path in corrected(daemon)] == list(map(corrected_volume_name, messages))
    for path, whole, message in zip(corrected(daemon), wholes, messages, strict=True):
        expected = corrected_volume_bytes(whole, message, Config().correction)
        np.testing.assert_array_equal(reflectivity(path.read_bytes()), reflectivity(expected))
    assert not list((daemon.spool / "tmp").iterdir())


def test_off_by_default_then_a_failure_is_counted_and_old_volumes_go(daemon):
    deliver(daemon.start().input, [odim(volume(0))])
    daemon.wait_until_idle(files=1)
    assert (len(daemon.workers()), daemon.metric("backlog_corrections")) == (1, 0)
    (daemon.spool / "corrected").touch()
    daemon.configure(spool={"corrected_volumes": True})
    daemon.reload()

    deliver(daemon.input, [odim(volume(1))])
    daemon.wait_for_metric("corrected_volumes_total", 1, outcome="failed")
    (daemon.spool / "corrected").unlink()
    deliver(daemon.input, [odim(volume(2))])
    daemon.wait(lambda: len(corrected(daemon)) == 1, "a corrected volume")

    daemon.configure(spool={"corrected_retention_days": 0.1 / 86400})
    daemon.reload()
    daemon.wait(lambda: not corrected(daemon), "its removal")
    assert len(daemon.message_names()) == 3
