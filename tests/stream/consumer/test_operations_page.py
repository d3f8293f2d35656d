"""Whoever is woken by an alert must find it in the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]


def test_each_alert_has_a_section():
    alerts = re.findall(r"- alert: (\w+)", (ROOT / "ops/prometheus/alerts.yml").read_text())
    sections = re.findall(r"^### (Pairstream\w+)", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)
    assert alerts
    assert sorted(sections) == sorted(alerts)
