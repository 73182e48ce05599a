"""Scrapes of the real proxy, played to promtool as if they were a minute apart."""

import json
import pathlib
import re
import time

from tests.support import programs

ROOT = pathlib.Path(__file__).parents[2]


class Recording:
    def __init__(self, proxy, job="edge"):
        self._proxy = proxy
        self._target = f'job="{job}",instance="lb"'
        self._scrapes = []
        self._start = time.time()

    def scrape(self):
        samples = {f"up{{{self._target}}}": "1"}
        text = self._proxy.metrics().text
        for name, labels, value in re.findall(r"^(\w+)(?:\{(.*)\})? (\S+)$", text, re.MULTILINE):
            if name.endswith("_timestamp_seconds"):
                value = f"{float(value) - self._start:.0f}"  # promtool's clock starts at 0
            samples[f"{name}{{{self._target},{labels}}}"] = value
        self._scrapes.append(samples)

    def minutes(self, count, each_minute=lambda: None):
        for _ in range(count):
            each_minute()
            self.scrape()

    def fail_to_scrape(self, minutes):
        self._scrapes += [{f"up{{{self._target}}}": "0"}] * minutes

    def leave_discovery(self, minutes):
        self._scrapes += [{}] * minutes

    def assert_query(self, expression, expected):
        """At the last scrape it gives these values, by their labels."""
        samples = [{"labels": labels, "value": value} for labels, value in expected.items()]
        check = {"expr": expression, "eval_time": f"{len(self._scrapes) - 1}m",
                 "exp_samples": samples}
        series = [{"series": name, "values": " ".join(self._values(name))}
                  for name in set().union(*self._scrapes)]
        file = self._proxy.file.with_name("recording.yml")
        file.write_text(json.dumps({
            "rule_files": [str(ROOT / "deploy/prometheus/alerts.yml")],
            "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}]}))
        programs.run("promtool", "test", "rules", file)

    def assert_fired(self, *alerts):
        """These have fired at some time, and no others."""
        self.assert_query('group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[1d]))',
                          {f'{{alertname="Evenkeel{name}"}}': 1 for name in alerts})

    def _values(self, name):
        """Prometheus marks a series as stale in the first scrape that lacks it."""
        for before, scrape in zip([{}, *self._scrapes], self._scrapes):
            yield scrape.get(name, "stale" if name in before else "_")
