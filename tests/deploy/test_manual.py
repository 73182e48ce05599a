"""The tutorial's commands give what it shows, and the manual covers each symptom."""

import os
import pathlib
import re
import signal
import subprocess
import tempfile
import unittest

from tests.deploy.configurations import ROOT
from tests.support.case import ProxyTest
from tests.support.ports import free_port, is_listening
from tests.support.proxy import BINARY
from tests.support.waiting import PATIENCE, wait_until


class Tutorial(unittest.TestCase):
    def setUp(self):
        self.folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        (self.folder / "bin").mkdir()
        (self.folder / "bin/evenkeel").symlink_to(BINARY)

    def shell(self, commands):
        with tempfile.TemporaryFile("w+") as output:
            shell = subprocess.Popen(
                ["bash", "-c", commands], cwd=self.folder, stdout=output, start_new_session=True,
                env={"PATH": f"{self.folder}/bin:/usr/bin:/bin", "LC_ALL": "C"})
            if "&\n" in commands:
                self.addCleanup(self.end_group, shell.pid)
            shell.wait(PATIENCE)
            output.seek(0)
            return shell.returncode, output.read()

    @staticmethod
    def end_group(leader):
        try:
            os.killpg(leader, signal.SIGKILL)
        except ProcessLookupError:
            pass

    def test_each_command_works_and_prints_what_is_shown(self):
        text = (ROOT / "docs/tutorial.md").read_text()
        ports = {str(port): str(free_port()) for port in (8080, 9180, 9001, 9002, 9003)}
        text = re.sub(r"\b\d{4}\b", lambda number: ports.get(number[0], number[0]), text)
        steps = re.findall(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", text, re.DOTALL)
        self.assertGreater(len(steps), 10)
        for commands, shown in steps:
            with self.subTest(commands):
                if shown:  # a reader is slower than a reload, and a test is not
                    wait_until(lambda: self.shell(commands)[1] == shown, f"it prints {shown!r}")
                else:
                    self.assertEqual(self.shell(commands)[0], 0)
            for port in re.findall(r"[abc]:(\d+)", commands):
                wait_until(lambda: is_listening(f"127.0.0.1:{port}"), "a backend has started")


class Troubleshooting(ProxyTest):
    def test_every_reason_and_alert_has_a_row(self):
        self.serve_one()
        page = (ROOT / "docs/troubleshooting.md").read_text()
        errors = re.findall(r'proxy_errors_total{code="(\d+)",reason="(\w+)"',
                            self.proxy.admin_get("/metrics").body.decode())
        alerts = re.findall(r"alert: (\w+)", (ROOT / "deploy/prometheus/alerts.yml").read_text())
        self.assertGreater(min(len(errors), len(alerts)), 5)
        rows = [f"| {code} | `{reason}` |" for code, reason in errors]
        rows += [f"| `{alert}` |" for alert in alerts]
        self.assertEqual([row for row in rows if row not in page], [])


class Links(unittest.TestCase):
    def test_every_link_between_pages_leads_to_a_page_and_a_heading(self):
        def anchors(page):
            return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                    for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}
        broken = []
        for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
            text = page.read_text()
            for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
                target = page.parent / path if path else page
                if not target.exists() or anchor and anchor not in anchors(target):
                    broken.append(f"{page.name}: {path}#{anchor}")
        self.assertEqual(broken, [])
