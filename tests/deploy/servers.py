"""A real Prometheus and Alertmanager on loopback, with the shipped configuration but shorter waits."""

import contextlib
import json
import math
import subprocess
import sys
import urllib.parse
import urllib.request
from pathlib import Path

import psutil
import yaml

from tests.daemon.harness import wait_for
from tests.deploy.kit import program, read_yaml

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_ANY_PORT = "--web.listen-address=127.0.0.1:0"


@contextlib.contextmanager
def _listening(command, **options):
    """The address that the command came to listen on."""

    def address():
        assert process.poll() is None, f"{command[0]} ended"
        links = psutil.Process(process.pid).net_connections()
        return next((f"127.0.0.1:{link.laddr.port}" for link in links if link.status == "LISTEN"), None)

    with subprocess.Popen(command, **options) as process:
        try:
            yield wait_for(address, f"{command[0]} to listen")
        finally:
            process.kill()


@contextlib.contextmanager
def prometheus(folder, daemon_port, rules, alertmanager=None):
    """Its URL, once it answers queries."""
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{daemon_port}"]}]
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager] if alertmanager else []}]
    folder.mkdir()
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    (folder / "alerts.yml").write_text(yaml.safe_dump({"groups": [{"name": "meltwatch", "rules": rules}]}))
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--rules.alert.resend-delay=1s", _ANY_PORT]

    def answers():
        with contextlib.suppress(OSError):
            return query(f"http://{address}", "vector(1)")

    with _listening([program("prometheus"), *options], cwd=folder) as address:
        wait_for(answers, "Prometheus to answer", pause_s=0.3)
        yield f"http://{address}"


@contextlib.contextmanager
def alertmanager(folder):
    """Its address, and a function that gives the alerts that its webhook has received."""
    command = [program("prometheus-alertmanager"), "--config.file=alertmanager.yml", "--storage.path=."]
    folder.mkdir()
    received = folder / "received"

    def alerts():
        return [alert for line in received.read_text().split("\n")[:-1] for alert in json.loads(line)["alerts"]]

    webhook = [sys.executable, Path(__file__).with_name("webhook.py"), "0"]
    with received.open("w") as output, _listening(webhook, stdout=output) as hook:
        config = read_yaml("alertmanager/alertmanager.yml")
        config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        (receiver,) = config["receivers"]
        receiver["webhook_configs"] = [{"url": f"http://{hook}/"}]
        (folder / "alertmanager.yml").write_text(yaml.safe_dump(config))
        with _listening([*command, "--cluster.listen-address=", _ANY_PORT], cwd=folder, env={}) as address:
            yield address, alerts


def api(url, route, **parameters):
    with _HTTP.open(f"{url}/api/v1/{route}?{urllib.parse.urlencode(parameters)}", timeout=30) as response:
        return json.load(response)["data"]


def query(url, expression):
    """The values that are numbers: NaN draws nothing."""
    values = (float(series["value"][1]) for series in api(url, "query", query=expression)["result"])
    return [value for value in values if math.isfinite(value)]
