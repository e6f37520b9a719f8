import re
from pathlib import Path

from tests.deploy.kit import DEPLOY, read_doc, rules, run

CASES = Path(__file__).with_name("alert_cases.yml")


def test_prometheus_accepts_its_configuration_and_rules():
    assert f"{len(rules())} rules found" in run("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_alerts_fire_when_they_should_and_not_in_dry_weather():
    assert "SUCCESS" in run("promtool", "test", "rules", CASES)


def test_every_alert_has_a_case_and_a_runbook_entry():
    alerts = {rule["alert"]: rule for rule in rules() if "alert" in rule}
    entries = dict(re.findall(r"^### (Meltwatch\w+)\n\n\*\*(\w+)", read_doc("runbook.md"), re.MULTILINE))

    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == set(alerts)
    assert entries == {name: rule["labels"]["severity"].title() for name, rule in alerts.items()}
    for name, rule in alerts.items():
        steps, _, entry = rule["annotations"]["runbook"].partition(" More in the checkout: ")
        assert len(steps.split()) > 20, f"{name} must say what to do"
        assert entry == f"docs/runbook.md#{name.lower()}"
