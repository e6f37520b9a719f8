"""From Prometheus through Alertmanager to a webhook: what someone who has only the notification reads."""

import socket

from tests.daemon.harness import wait_for
from tests.deploy import servers
from tests.deploy.kit import DEPLOY, rules, run


def test_alertmanager_accepts_its_configuration():
    assert "SUCCESS" in run("amtool", "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_every_alert_reaches_the_webhook_with_its_text_filled_in(tmp_path):
    at_once = {"expr": 'label_replace(up, "radar", "fr tra", "", "")', "for": "0s"}
    alerts = {rule["alert"]: rule | at_once for rule in rules() if "alert" in rule}
    with socket.socket() as unheard, servers.alertmanager(tmp_path / "alertmanager") as (address, received):
        unheard.bind(("127.0.0.1", 0))
        port = unheard.getsockname()[1]
        with servers.prometheus(tmp_path / "prometheus", port, list(alerts.values()), address):
            wait_for(lambda: len(received()) >= len(alerts), "the notifications", pause_s=0.3)

    texts = {alert["labels"]["alertname"]: " ".join(alert["annotations"].values()) for alert in received()}
    assert set(texts) == set(alerts)
    assert [text for text in texts.values() if "{{" in text or "<error" in text or "%!" in text] == []
    assert f"http://127.0.0.1:{port}/cycles?radar=fr+tra " in texts["MeltwatchCyclesMissed"]
