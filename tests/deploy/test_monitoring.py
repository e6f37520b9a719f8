"""The dashboard, the alerts and docs/metrics.md against the real daemon, scraped by a real Prometheus."""

import contextlib
import json
import math
import re
import shutil
import subprocess
import urllib.parse
import urllib.request
from datetime import UTC, datetime, timedelta

import psutil
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.daemon import feed
from tests.daemon.harness import Daemon, wait_for
from tests.deploy.kit import DEPLOY, program, read_doc, read_yaml, rules

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/meltwatch.json").read_text())
_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    root = tmp_path_factory.mktemp("monitored")
    times = (datetime.now(UTC) + timedelta(hours=hours) for hours in (-1, 1))
    heights = "time,height_m\n" + "".join(f"{time:%Y-%m-%dT%H:%M:%SZ},2100\n" for time in times)
    feed.deliver(root / "model", [("heights.csv", heights.encode())])
    with Daemon(root, volume={"sweeps": 3}, model={"directory": "model"}, radars={"frtra": {}}) as made:
        yield made.start()


@pytest.fixture(scope="module")
def prometheus(daemon):
    """Its address, once it has scraped the daemon both before and after a volume of this very minute."""
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{daemon.port}"]}]
    del config["alerting"]
    (daemon.root / "prometheus.yml").write_text(yaml.safe_dump(config))
    shutil.copy(DEPLOY / "prometheus/alerts.yml", daemon.root)
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", "--web.listen-address=127.0.0.1:0"]
    with subprocess.Popen([program("prometheus"), *options], cwd=daemon.root) as process:
        try:
            url = wait_for(lambda: _address(process), "Prometheus to listen")
            wait_for(lambda: _has(url, "meltwatch_volumes_total"), "the first scrape", pause_s=0.3)
            cycle = int((datetime.now(UTC) - feed.START).total_seconds() // 300)
            feed.deliver(daemon.input, [*feed.pam(feed.volume(cycle)), ("junk.h5", b"junk")])
            wait_for(lambda: _has(url, "radar:meltwatch_model_departure:meters"), "the volume", pause_s=0.3)
            yield url
        finally:
            process.kill()


def _address(process):
    assert process.poll() is None, "Prometheus ended"
    links = psutil.Process(process.pid).net_connections()
    return next((f"http://127.0.0.1:{link.laddr.port}" for link in links if link.status == "LISTEN"), None)


def _has(url, expression):
    with contextlib.suppress(OSError):  # it refuses queries while it starts
        return query(url, expression)


def api(url, route, **parameters):
    with _HTTP.open(f"{url}/api/v1/{route}?{urllib.parse.urlencode(parameters)}", timeout=30) as response:
        return json.load(response)["data"]


def query(url, expression):
    """The values that are numbers: NaN draws nothing."""
    values = (float(series["value"][1]) for series in api(url, "query", query=expression)["result"])
    return [value for value in values if math.isfinite(value)]


def test_every_dashboard_query_returns_data(daemon, prometheus):
    found = {}
    for panel in DASHBOARD["panels"]:
        for target in panel["targets"]:
            expression = target["expr"].replace("$radar", "frtra").replace("$__interval", "30m")
            found[panel["title"], target["legendFormat"]] = query(prometheus, expression)

    assert [name for name, values in found.items() if not values] == []
    message, layer = daemon.latest(), "Melting layer: top and bottom"
    assert found[layer, "{{radar}} top"] == [message["flh_m"]]
    assert found[layer, "{{radar}} bottom"] == [message["flh_m"] - message["bbt_m"]]
    assert found["Radar minus model", "{{radar}} model"] == [message["flh_m"] - 2100]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", DASHBOARD["templating"]["list"][1]["query"]).groups()
    assert api(prometheus, f"label/{label}/values", **{"match[]": metric}) == ["frtra"]


def test_every_rule_names_real_series_and_none_is_about_to_fire(prometheus):
    for rule in rules():
        selectors = re.findall(r"(?:\bup\b|[\w:]*meltwatch_[\w:]+)(?:\{.*?\})?", rule["expr"])
        assert selectors
        for selector in selectors:
            assert query(prometheus, selector), selector
            for label, values in re.findall(r'(\w+)=~"(.*?)"', selector):
                assert set(values.split("|")) <= set(api(prometheus, f"label/{label}/values"))

    (group,) = api(prometheus, "rules")["groups"]
    assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(rules())
    wait_for(lambda: not api(prometheus, "alerts")["alerts"], "no alert to be pending", pause_s=0.3)


def test_the_metrics_page_of_the_docs_is_true(daemon):
    doc = read_doc("metrics.md")
    rows = re.findall(r"^\| `(meltwatch_\w+)` \| (\w+) \|(.*?)\|", doc, re.MULTILINE)
    served, values = {}, set()

    for family in text_string_to_metric_families(daemon.get("/metrics")[1]):
        if family.name.startswith("meltwatch_"):
            labels = {pair for sample in family.samples for pair in sample.labels.items() if pair[0] != "le"}
            served[family.name + "_total" * (family.type == "counter")] = (family.type, {name for name, _ in labels})
            values |= {value for name, value in labels if name not in ("radar", "version")}

    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == served
    assert [value for value in values if f"`{value}`" not in doc] == []
