"""The package's postinst, upgrading a real process under a stand-in for systemd."""

import subprocess

from tests.deploy.configurations import ROOT
from tests.support.case import ProxyTest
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
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as like_the_first_release:
            for pid in (like_the_first_release.pid, 0):
                self.proxy.pid_file.write_text(str(pid))
                self.assertEqual(self.configure("0.1.0"), "restart")
        self.assertEqual(like_the_first_release.returncode, 0)
