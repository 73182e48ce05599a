"""SIGUSR2: a new process takes the place of the old."""

import os
import pathlib
import signal
import socket
import subprocess

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.handlers import Gate, answer, by_target, stay_silent
from tests.support.load import Saturation, fast_backends, spread
from tests.support.name_server import NameServer
from tests.support.ports import free_address, is_listening, split_address
from tests.support.proxy import BINARY
from tests.support.waiting import PATIENCE, wait_until


def state_of(pid):
    """Its letter in ps(1), or None if there is no such process."""
    try:
        return pathlib.Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except OSError:
        return None


class ReplacementTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.proxy.keep_pid_file()
        self.program = self.directory / "evenkeel"
        self.program.symlink_to(BINARY)
        self.proxy.program = str(self.program)
        self.socket_file = self.directory / "lb.sock"
        self.proxy.settings["listeners"].append({"address": f"unix:{self.socket_file}"})

    def upgrade(self):
        old = self.proxy.upgrade()
        self.addCleanup(lambda: self.assertEqual(old.wait(PATIENCE), 0))
        self.addCleanup(old.send_signal, signal.SIGTERM)
        return old

    def install(self, script):
        self.program.unlink()
        self.program.write_text(f"#!/bin/sh\n{script}\n")
        self.program.chmod(0o755)

    def assert_serves_on_its_unix_socket(self):
        programs.run("curl", "--fail", "--unix-socket", self.socket_file, "http://localhost/")


class Succeeding(ReplacementTest):
    def test_ten_upgrades_under_load_fail_no_request(self):
        self.serve(pool(self.enterContext(fast_backends(self.directory))))
        with Saturation(self.proxy) as load:
            for _ in range(10):
                self.upgrade()
                self.assertEqual(self.proxy.admin_get("/healthz").status, 200)
                self.assertEqual(self.client().get("/", {"Connection": "close"}).status, 200)
                load.await_more(100)

    def test_the_old_process_finishes_its_requests_and_tells_idle_clients_to_reconnect(self):
        gate = Gate()
        backend = self.serve_one(by_target({"/slow": gate.before_head}))
        busy, idle = self.client(), self.client()
        idle.get()
        stream = busy.start("GET", "/slow")
        backend.await_requests(2)
        old = self.upgrade()
        self.assertEqual(idle.get().headers.get("Connection"), "close")
        self.assertIsNone(old.poll())
        gate.open()
        self.assertEqual(stream.response().status, 200)
        for client in (busy, idle):
            client.close()
        self.assertEqual(old.wait(PATIENCE), 0)
        self.assertEqual(int(self.proxy.pid_file.read_text()), self.proxy.process.pid)
        self.assert_serves_on_its_unix_socket()
        self.proxy.stop()
        self.assertFalse(self.socket_file.exists() or self.proxy.pid_file.exists())

    def test_a_client_that_is_yet_to_send_its_first_request_outlasts_the_idle_ones(self):
        self.serve_one(timeouts={"request_head": "1m"})
        new, idle = self.client(), self.client()
        idle.get()
        self.proxy.await_metric("client_connections", 2)
        self.upgrade()
        self.assert_closed(idle.wire)
        self.assertEqual(new.get().status, 200)
        new.close()

    def test_admin_requests_that_are_begun_or_still_to_come_are_answered(self):
        self.serve_one()
        request, idle = b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n", self.client()
        idle.get()
        new, begun = self.connect(self.proxy.admin), self.http1(self.proxy.admin)
        begun.get("/healthz")
        begun.wire.send(request[:9])
        old = self.upgrade()
        self.assert_closed(idle.wire)
        for wire, rest in ((new, request), (begun.wire, request[9:])):
            self.assertRaises(subprocess.TimeoutExpired, old.wait, 0.1)
            wire.send(rest)
            self.assertIn(b" 200 ", wire.read_to_end())

    def kill_a_successor_during_the_drain(self):
        self.serve_one(timeouts={"request_head": "1m"})
        client = self.client()
        self.proxy.await_metric("client_connections", 1)
        first = self.proxy.upgrade()
        second = self.proxy.upgrade()
        second.kill()
        return client, first, second

    def test_a_successor_that_ends_during_the_drain_is_reaped(self):
        client, first, second = self.kill_a_successor_during_the_drain()
        wait_until(lambda: state_of(second.pid) is None, "it is reaped")
        self.assertEqual(client.get().status, 200)
        client.close()
        first.wait(PATIENCE)

    def test_one_that_fails_is_left_for_the_service_manager(self):
        self.proxy.environment["NOTIFY_SOCKET"] = f"@{self.directory}"
        client, first, second = self.kill_a_successor_during_the_drain()
        wait_until(lambda: state_of(second.pid) == "Z", "it has ended")
        client.close()
        first.wait(PATIENCE)
        self.assertEqual(second.wait(), -signal.SIGKILL)

    def test_a_wrapper_runs_at_each_upgrade_and_the_process_group_stays(self):
        self.serve_one()
        self.install(f'echo "wrapped $#" >&2; exec "{BINARY}" "$@" --expand-env')
        for _ in range(2):
            self.upgrade()
        self.assertEqual(self.proxy.log().count("wrapped 4"), 2)
        self.assertEqual(os.getpgid(self.proxy.process.pid), os.getpgrp())

    def test_what_is_now_at_the_programs_path_runs_with_the_workers_now_in_the_file(self):
        self.serve_one()
        self.proxy.reload(workers=3)
        self.install(f'echo "the new version: $*" >&2; exec "{BINARY}" "$@"')
        self.upgrade()
        self.assertIn(f"the new version: run {self.proxy.file} --pid-file", self.proxy.log())
        wait_until(lambda: self.proxy.status()["workers"] == 3, "three workers serve")

    def test_the_new_process_gets_the_descriptors_that_the_old_was_given_and_no_connection(self):
        given = self.directory / "access.log"
        self.proxy.save(self.proxy.text(pools={"web": pool([self.backend()])},
                                        access_log={"path": "/dev/fd/7"}))
        self.proxy.launch(["sh", "-c", f'exec "$@" 7>> {given}', "sh"])
        scraper = self.http1(self.proxy.admin)
        scraper.get("/healthz")
        self.upgrade()
        self.assert_closed(scraper.wire)
        self.client().get("/after", {"Connection": "close"})
        wait_until(lambda: "/after" in given.read_text(), "the request is logged")

    def test_a_listener_that_is_saved_around_the_signal_is_served_by_the_new_process(self):
        self.serve_one(dns={"servers": [(dns := self.enterContext(NameServer())).address]})
        # A silent name keeps both processes from binding until the sockets have been handed over.
        dns.set("slow.test", "silence", "silence")
        self.proxy.settings["pools"]["web"]["backends"].append("slow.test:80")
        self.proxy.settings["listeners"].append({"address": (added := free_address())})
        self.proxy.save(self.proxy.text())
        wait_until(lambda: dns.asked("slow.test"), "the old process has read the file")
        self.upgrade()
        self.assertEqual(self.client(added).get("/", {"Connection": "close"}).status, 200)

    def test_more_listeners_than_one_message_holds_are_all_handed_over(self):
        addresses = [free_address() for _ in range(260)]
        self.proxy.settings["listeners"] += [{"address": each} for each in addresses]
        self.serve_one()
        self.upgrade()
        self.assertEqual({self.client(each).get("/", {"Connection": "close"}).status
                          for each in addresses[::37]}, {200})

    def test_backends_that_were_down_or_ejected_get_no_traffic(self):
        sick = self.backend(by_target({"/health": answer(500)}))
        broken = self.backend(by_target({"/": lambda request: request.wire.reset()}))
        self.serve(pool([sick.entry(name='a "sick" one'), broken, self.backend()],
                        strategy="round_robin", ejection={"duration": "5m"},
                        health_check={"path": "/health", "interval": "5m", "timeout": "5m"}))
        self.proxy.await_state('a "sick" one', "down")
        client = self.client()
        wait_until(lambda: client.get() and self.proxy.states()["b"] == "ejected", "b is ejected")
        client.close()
        sick.handler = by_target({"/health": stay_silent})
        broken.handler = answer(200)
        self.assertEqual(self.upgrade().wait(PATIENCE), 0)
        self.assertEqual(spread(self.client(), 20), {"c": 20})
        self.assertEqual(self.proxy.states(), {'a "sick" one': "down", "b": "ejected", "c": "up"})

    def test_a_backend_that_the_old_process_did_not_know_waits_for_its_check(self):
        known, added = self.backend(), self.backend(by_target({"/health": stay_silent}))
        options = {"strategy": "round_robin", "health_check": {"path": "/health", "timeout": "5m"}}
        self.serve(pool([known], **options))
        other = self.directory / "other.yaml"  # which the old process does not watch
        other.write_text(self.proxy.text(pools={"web": pool([known, added], **options)}))
        self.install(f'shift 2; exec "{BINARY}" run "{other}" "$@"')
        self.assertEqual(self.upgrade().wait(PATIENCE), 0)
        self.assertEqual(self.proxy.states(), {"a": "up", "b": "pending"})
        self.assertEqual(spread(self.client(), 4), {"a": 4})

    def test_names_keep_their_addresses_though_the_name_server_fails(self):
        dns, backend = self.enterContext(NameServer()), self.backend()
        dns.set("app.test", ["127.0.0.1"])
        self.serve(pool([f"app.test:{split_address(backend.address)[1]}"]),
                   dns={"servers": [dns.address]})
        wait_until(lambda: "up" in self.proxy.states().values(), "the name is resolved")
        dns.set("app.test", "SERVFAIL", "SERVFAIL")
        self.upgrade()
        self.assertEqual(self.client().get("/", {"Connection": "close"}).backend, "a")

    def test_the_service_manager_hears_of_readiness_the_new_main_process_and_the_stop(self):
        manager = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.settimeout(PATIENCE)
        manager.bind(f"\0{self.directory}")
        self.proxy.environment["NOTIFY_SOCKET"] = f"@{self.directory}"
        self.serve_one()
        self.assertEqual(manager.recv(100), b"MAINPID=%d\nREADY=1\n" % self.proxy.process.pid)
        old = self.upgrade()
        old.send_signal(signal.SIGTERM)
        old.wait(PATIENCE)
        self.proxy.stop()
        from_each = b"MAINPID=%d\nREADY=1\n" % self.proxy.process.pid
        self.assertEqual([manager.recv(100) for _ in range(3)],
                         [from_each, from_each, b"STOPPING=1\n"])


class Failing(ReplacementTest):
    def assert_goes_on(self, why):
        self.proxy.process.send_signal(signal.SIGUSR2)
        self.proxy.await_log(f"goes on serving: .*{why}")
        self.assertEqual(self.client().get("/", {"Connection": "close"}).status, 200)
        self.assert_serves_on_its_unix_socket()
        self.assertEqual(int(self.proxy.pid_file.read_text()), self.proxy.process.pid)

    def test_each_failure_leaves_the_old_process_serving_and_a_later_upgrade_works(self):
        self.serve_one()
        self.install("kill -SEGV $$")
        self.assert_goes_on("signal 11")
        self.program.unlink()
        self.assert_goes_on("no such file")
        self.program.symlink_to(BINARY)
        # This is found out only once the sockets have been handed over.
        self.proxy.save(self.proxy.text(access_log={"path": str(self.directory / "no" / "log")}))
        self.assert_goes_on("exited with 1")
        self.proxy.save(self.proxy.text())
        self.upgrade()

    def test_a_new_process_that_hangs_is_killed(self):
        self.serve_one()
        self.install(f"sleep 600 & echo $$ $! > {self.directory}/hung; wait")
        self.proxy.process.send_signal(signal.SIGUSR2)
        self.proxy.await_log("upgrading")
        self.proxy.reload(limits={"connections": 100})
        self.assert_goes_on("did not serve within")
        self.assertIn("an upgrade is under way", self.proxy.log())
        shell, sleeper = (self.directory / "hung").read_text().split()
        self.assertIsNone(state_of(shell))
        wait_until(lambda: state_of(sleeper) in (None, "Z"), "what it started is killed too")

    def test_a_listener_that_is_saved_meanwhile_opens_once_the_upgrade_has_failed(self):
        self.serve_one()
        self.install(f"until [ -e {self.directory}/fail ]; do sleep 0.01; done; exit 3")
        self.proxy.process.send_signal(signal.SIGUSR2)
        self.proxy.await_log("upgrading")
        dns, added = self.enterContext(NameServer()), free_address()
        with self.proxy.reloading():
            self.proxy.save(self.proxy.text(
                listeners=[{"address": added}], dns={"servers": [dns.address]},
                pools={"web": pool(["new.test:80"])}))
            wait_until(lambda: dns.asked("new.test") > 1, "the file was read a while ago")
            self.assertFalse(is_listening(added))
            (self.directory / "fail").touch()
        self.assertTrue(is_listening(added))

    def test_stopping_calls_an_upgrade_off(self):
        self.serve_one()
        self.install("exec sleep 600")
        self.proxy.process.send_signal(signal.SIGUSR2)
        self.proxy.await_log("upgrading")
        self.proxy.stop()
        self.assertIn("called off", self.proxy.log())
        self.assertFalse(is_listening(self.proxy.address))
