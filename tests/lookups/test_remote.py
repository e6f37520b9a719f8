"""`lookup` on a URL: the real daemon, and servers that are not one."""

import http.server
import shutil
import socket
import threading
from datetime import timedelta

import pytest

from meltwatch import InputError, UsageError, lookup
from meltwatch.lookups import remote
from tests.daemon.feed import START, deliver, odim, volume
from tests.daemon.harness import Daemon


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_the_daemon_answers_as_its_spool_does_and_outlasts_it(tmp_path):
    questions = [
        (START + timedelta(seconds=after_s), limits)
        for after_s, limits in [
            *((after_s, {}) for after_s in (-61, -60, 5.25, 239, 240, 1200)),
            (299, {"tolerance_s": 0}),
            (7200, {"max_age_s": 1e16}),
        ]
    ]
    with Daemon(tmp_path) as daemon:
        deliver(daemon.input, [odim(volume(cycle)) for cycle in (0, 1)])
        daemon.start().wait_for_messages(2)
        spooled = [lookup(daemon.spool, "frtra", time, **limits) for time, limits in questions]
        shutil.rmtree(daemon.spool / "messages")
        assert [lookup(f"{daemon.url}/", "FRTRA", time, **limits) for time, limits in questions] == spooled
        with pytest.raises(InputError, match="has no route /lookup"):
            lookup(f"{daemon.url}/metrics", "frtra")
    assert [one and one.time.minute for one in spooled] == [None, 0, 0, 0, 5, 5, 0, 5]


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [(503, b'{"error": "no state"}', "answered 503: .*no state"), (200, b"<html>", "not a meltwatch message")],
)
def test_another_answer_is_an_error_not_an_absence(status, body, cause):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(InputError, match=cause):
            lookup(f"http://127.0.0.1:{server.server_port}", "frtra")


@pytest.mark.parametrize(("listening", "cause"), [(False, "refused"), (True, "timed out")])
def test_a_daemon_that_is_down_or_hangs(monkeypatch, listening, cause):
    monkeypatch.setattr(remote, "_TIMEOUT_S", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        with pytest.raises(InputError, match=f"no answer: .*{cause}"):
            lookup(f"http://127.0.0.1:{port.getsockname()[1]}", "frtra")


def test_only_http_is_a_url(tmp_path):
    with pytest.raises(UsageError, match="http://"):
        lookup(tmp_path.as_uri(), "frtra")
