"""The package's postinst and unit, acting on a real process under a stand-in for systemd."""

import re
import shlex
import subprocess

from tests.deploy.configurations import ROOT
from tests.support.case import ProxyTest
from tests.support.handlers import Gate
from tests.support.proxy import Adopted
from tests.support.waiting import PATIENCE, wait_until

STAND_INS = {
    "getent": "",
    "deb-systemd-helper": "",
    "deb-systemd-invoke": 'echo "$1"',
    "systemctl": 'case $4 in MainPID) cat "$PID_FILE" ;; NotifyAccess) echo "$NOTIFY" ;; esac',
}


class PackageUpgrade(ProxyTest):
    def configure(self, *previous_version, notify="main"):
        """Returns what it has systemd do."""
        tools = self.directory / "tools"
        tools.mkdir(exist_ok=True)
        for name, script in STAND_INS.items():
            (tools / name).write_text(f"#!/bin/sh\n{script}\n")
            (tools / name).chmod(0o755)
        script = (ROOT / "deploy/package/postinst").read_text()
        script = script.replace("/run/systemd/system", str(tools)).replace("/usr/sbin", str(tools))
        return subprocess.run(
            ["sh", "-c", script, "postinst", "configure", *previous_version], check=True, text=True,
            stdout=subprocess.PIPE, timeout=PATIENCE,
            env={"PATH": f"{tools}:/usr/bin:/bin", "PID_FILE": self.proxy.pid_file,
                 "NOTIFY": notify}).stdout.strip()

    def test_a_first_installation_starts_the_service(self):
        self.assertEqual(self.configure(), "start")

    def test_an_upgrade_replaces_the_process_if_systemd_will_follow(self):
        Adopted.adopt_orphans()
        self.proxy.keep_pid_file()
        self.serve_one()
        wait_until(self.proxy.pid_file.exists, "there is a pid file")
        self.assertEqual(self.configure("0.1.0", notify="none"), "restart")
        self.assertEqual(self.configure("0.1.0"), "")
        self.proxy.await_exit()
        self.proxy.process = Adopted(int(self.proxy.pid_file.read_text()))
        self.assertEqual(self.client().get().status, 200)

    def test_a_process_that_would_die_of_the_signal_is_restarted_as_is_a_stopped_service(self):
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as like_an_early_build:
            for pid in (like_an_early_build.pid, 0):
                self.proxy.pid_file.write_text(str(pid))
                self.assertEqual(self.configure("0.1.0"), "restart")
        self.assertEqual(like_an_early_build.returncode, 0)


class UnitStop(ProxyTest):
    def stop(self, **environment):
        unit = (ROOT / "deploy/package/evenkeel.service.in").read_text()
        [command] = re.findall(r"^ExecStop=(.*)", unit, re.MULTILINE)
        return subprocess.Popen(shlex.split(command), env={"PATH": "/usr/bin:/bin", **environment})

    def test_it_returns_only_once_the_requests_are_finished_and_the_process_has_ended(self):
        gate = Gate()
        self.serve_one(gate.before_head)
        call = self.client().start()
        self.proxy.await_metric("backend_in_flight", 1)
        stopping = self.stop(MAINPID=str(self.proxy.process.pid))
        self.proxy.await_log("shutting down")
        self.assertIsNone(stopping.poll())
        gate.open()
        self.assertEqual(call.head().status, 200)
        self.proxy.await_exit()
        self.assertEqual(stopping.wait(PATIENCE), 0)

    def test_it_succeeds_when_the_process_has_already_ended(self):
        self.assertEqual(self.stop().wait(PATIENCE), 0)
