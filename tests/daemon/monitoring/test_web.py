import http.client
import time
from contextlib import closing

import pytest

from meltwatch.config import Config
from meltwatch.config.sections import HttpSettings
from meltwatch.daemon.monitoring.metrics import Metrics
from meltwatch.daemon.monitoring.past import Past
from meltwatch.daemon.monitoring.status import Snapshot
from meltwatch.daemon.monitoring.web import serving
from meltwatch.tracking.model_store import ModelStore


def get(port, route):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", route)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()


@pytest.mark.parametrize(("silent_s", "status", "gauge"), [(0, 200, "1.0"), (60, 503, "0.0")])
def test_a_stalled_main_loop_shows_on_every_route(silent_s, status, gauge):
    def snapshot():
        return Snapshot(time.time(), time.time(), taken_monotonic_s=time.monotonic() - silent_s)

    with serving(HttpSettings(port=0), snapshot, Metrics(snapshot).registry, Past(Config(), ModelStore())) as port:
        assert (get(port, "/healthz")[0], get(port, "/readyz")[0]) == (status, status)
        assert f"\nmeltwatch_ready {gauge}\n" in get(port, "/metrics")[1]
        assert ("has not turned" in get(port, "/")[1]) == (status == 503)
