"""The commands drain, resume and status."""

import json
import os
import pathlib
import re
import subprocess

from tests.support import handlers, programs
from tests.support.case import ProxyTest, pool
from tests.support.load import Saturation, spread
from tests.support.proxy import BINARY
from tests.support.waiting import PATIENCE, wait_until

MANUAL = pathlib.Path(__file__).parents[2] / "docs/membership.md"


class Drain(ProxyTest):
    def setUp(self):
        super().setUp()
        self.socket = self.directory / "control.sock"
        self.proxy.settings["admin"]["control"] = f"unix:{self.socket}"
        self.a, self.b = self.backends(2)

    def command(self, *words, status=0):
        done = programs.run(BINARY, *words, "--control", self.socket, status=status)
        return (done.stdout + done.stderr).decode()

    def start_command(self, *words):
        process = self.enterContext(subprocess.Popen(
            [BINARY, *words, "--control", self.socket], stdout=subprocess.PIPE,
            stderr=subprocess.PIPE, text=True))
        self.addCleanup(process.kill)
        return process

    def test_it_is_in_force_when_the_command_returns_and_until_resume(self):
        self.serve(pool([self.a, self.b], strategy="round_robin"))
        self.assertEqual(self.socket.stat().st_mode & 0o777, 0o600)
        self.command("drain", "web", self.a.address)
        self.assertEqual(spread(self.client(), 10), {"b": 10})
        self.assertRegex(self.command("status"), r"web +a +\S+ +draining +0 +drained by hand \d+ s")
        drained, other = json.loads(self.command("status", "--json"))["pools"]["web"]["backends"]
        self.assertGreater(drained["manual_drain_seconds"], 0)
        self.assertIsNone(other["manual_drain_seconds"])
        self.command("resume", "web", "a")
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})

    def test_a_backend_that_went_down_while_drained_is_checked_when_it_resumes(self):
        self.serve(pool([self.a, self.b],
                        health_check={"interval": "50ms", "fall": 1, "rise": 1000}))
        self.command("drain", "web", "a")
        self.a.stop()
        self.proxy.await_log("backend a is down")
        self.a.start()
        self.command("resume", "web", "a")
        self.command("drain", "web", "b")
        self.assertEqual(spread(self.client(), 4), {"a": 4})

    def test_a_list_that_would_overfill_the_ring_is_refused_and_drains_still_work(self):
        listed = self.directory / "web.json"
        listed.write_text(json.dumps([self.a.entry(), self.b.entry()]))
        self.serve(pool([{"file": str(listed)}], strategy="consistent_hash"))
        listed.write_text(json.dumps([each.entry(weight=100000) for each in (self.a, self.b)]))
        self.proxy.await_metric("discovery_up", 0)
        self.command("drain", "web", "a")
        self.assertEqual(spread(self.client(), 4), {"b": 4})

    def test_any_name_can_be_drained(self):
        name = "é &force=true%41"
        self.proxy.start(pools={name: pool([self.a.entry(name=name), self.b])})
        self.command("drain", name, name)
        self.assertEqual(self.proxy.states(name), {name: "draining", "b": "up"})

    def test_mistakes_are_named_and_change_nothing(self):
        self.assertIn("cannot reach the proxy", self.command("status", status=1))
        self.serve(pool([self.a.entry(name="alpha"), self.b.entry(drain=True)]))
        self.assertIn('did you mean "web"', self.command("drain", "wbe", "alpha", status=2))
        self.assertIn('did you mean "alpha"', self.command("resume", "web", "alhpa", status=2))
        self.assertIn("unit", self.command("drain", "web", "alpha", "--timeout", "5", status=2))
        self.assertIn("drain: true", self.command("resume", "web", "b", status=1))
        self.assertIn("--force", self.command("drain", "web", "alpha", status=1))
        self.assertEqual(self.client().get().status, 200)
        self.command("drain", "web", "alpha", "--force")
        self.assertEqual(self.client().get().status, 503)

    def test_the_admin_port_takes_no_command(self):
        self.serve(pool([self.a, self.b]))
        for method, refusal in (("POST", 405), ("GET", 404)):
            response = self.http1(self.proxy.admin).request(method, "/drain?pool=web&backend=a")
            self.assertEqual(response.status, refusal)
        self.assertEqual(self.proxy.states(), {"a": "up", "b": "up"})

    def test_wait_shows_progress_and_returns_once_the_backend_is_idle(self):
        gate = handlers.Gate()
        self.a.handler = gate.in_mid_body
        self.serve(pool([self.a, self.b.entry(backup=True)]))
        stream = self.client().start()
        stream.head()
        waiting = self.start_command("drain", "web", "a", "--wait")
        self.assertIn("1 in flight", waiting.stderr.readline())
        self.assertIsNone(waiting.poll())
        gate.open()
        self.assertEqual(stream.response().status, 200)
        self.assertIn("is idle", waiting.communicate(timeout=PATIENCE)[0])
        self.assertEqual(waiting.returncode, 0)

    def test_the_timeout_closes_what_is_open_at_that_backend_alone(self):
        self.a.handler = self.b.handler = handlers.by_target({
            "/stream": handlers.never_finish, "/tunnel": handlers.switch_protocols,
            "/poll": handlers.stay_silent})
        self.serve(pool([self.a, self.b.entry(backup=True)], retries="off"))
        self.client().start(target="/stream").head()
        self.assertEqual(self.http1().upgrade("/tunnel").status, 101)
        self.client().start(target="/poll")
        self.a.await_requests(3)
        self.command("drain", "web", "a")
        self.client().start(target="/stream").head()
        self.assertIn("closed 3", self.command("drain", "web", "a", "--wait", "--timeout", "100ms"))
        self.a.await_no_connections()
        self.proxy.await_metric("backend_in_flight", 0, backend="a")
        self.assertEqual(self.proxy.metric("backend_in_flight", backend="b"), 1)

    def test_it_outlives_a_reload_and_an_upgrade_but_not_a_restart(self):
        self.proxy.keep_pid_file()
        self.serve(pool([self.a, self.b]))
        self.command("drain", "web", "a")
        self.change_pool(pool([self.a.entry(weight=2), self.b]))
        self.assertEqual(self.proxy.states()["a"], "draining")
        self.proxy.upgrade().wait()
        self.assertIn("drained by hand", self.command("status"))
        self.assertEqual(spread(self.client(), 10), {"b": 10})
        self.proxy.stop()
        self.assertFalse(self.socket.exists())
        self.proxy.launch()
        self.assertEqual(self.proxy.states()["a"], "up")

    def test_it_outlives_an_absence_from_a_source_but_not_from_the_settings(self):
        listed = self.directory / "web.json"

        def list_only(*backends):
            listed.write_text(json.dumps([each.entry() for each in backends]))
            wait_until(lambda: len(self.proxy.states()) == len(backends), "the list is in force")

        listed.write_text(json.dumps([self.a.entry(), self.b.entry()]))
        self.serve(pool([{"file": str(listed)}]))
        self.command("drain", "web", "a")
        list_only(self.b)
        list_only(self.a, self.b)
        self.assertEqual(self.proxy.states()["a"], "draining")
        self.change_pool(pool([self.b]))
        self.change_pool(pool([self.a, self.b]))
        self.assertEqual(self.proxy.states()["a"], "up")

    def test_the_manuals_rolling_deploy_fails_no_request_under_load(self):
        names = ["web1", "web2", "web3"]
        backends = {name: self.backend(record=False) for name in names}
        self.serve(pool([each.entry(name=name) for name, each in backends.items()], retries="off"))
        script = re.search(r"```sh\n(set -e\n.*?)```", MANUAL.read_text(), re.DOTALL)[1]
        stand_ins = """evenkeel() { "$BINARY" "$@" --control "$SOCKET" >&2; }
                       ssh() { echo "$1"; read -r _; }\n"""
        restarted = []
        with Saturation(self.proxy) as load, subprocess.Popen(
                ["sh", "-c", stand_ins + script], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL, text=True,
                env=os.environ | {"BINARY": BINARY, "SOCKET": str(self.socket)}) as deploy:
            for name in map(str.strip, deploy.stdout):
                backends[name].stop()
                load.await_more(100)
                backends[name].start()
                restarted.append(name)
                print(file=deploy.stdin, flush=True)
        self.assertEqual((deploy.returncode, restarted), (0, names))
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)
