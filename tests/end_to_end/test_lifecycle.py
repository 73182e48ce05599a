"""Starting and stopping."""

import os
import pathlib
import signal
import ssl
import time

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, by_target, never_finish, switch_protocols
from tests.support.name_server import NameServer
from tests.support.ports import free_address, is_listening
from tests.support.proxy import BINARY
from tests.support.waiting import wait_until


class StartUp(ProxyTest):
    def refusal(self, text):
        file = self.directory / "refused.yaml"
        file.write_text(text)
        return programs.run(BINARY, "run", file, status=1).stderr.decode()

    def test_a_file_as_people_write_it_serves_and_the_log_says_where(self):
        first, second = self.backends(2)
        self.proxy.save(f"listeners:\n  - address: {self.proxy.address}\n"
                        f"admin: {{address: {self.proxy.admin}}}\n"
                        f"pools:\n  web:\n    backends:\n"
                        f"      - {first.address}\n      - http://{second.address}/\n")
        self.proxy.launch()
        client = self.client()
        self.assertEqual({client.get().backend for _ in range(60)}, {"a", "b"})
        self.proxy.await_log(f"listening on .*{self.proxy.address}")

    def test_a_second_copy_fails_with_address_in_use(self):
        self.serve_one()
        self.assertIn("address in use", self.refusal(self.proxy.text(admin="off")))
        self.assertEqual(self.client().get().status, 200)

    def test_an_admin_address_that_is_taken_is_fatal(self):
        self.serve_one()
        self.assertIn("address in use",
                      self.refusal(self.proxy.text(listeners=[{"address": free_address()}])))

    def test_a_bad_file_is_refused_with_its_line(self):
        self.assertRegex(self.refusal("listeners: []\npols: {}\n"), r"refused\.yaml:2:1: .*pols")

    def test_a_restart_can_take_the_port_again_at_once(self):
        self.serve_one()
        client = self.client()
        client.get("/", {"Connection": "close"})
        self.assert_closed(client.wire)  # leaves the proxy's end in TIME_WAIT
        client.close()
        self.proxy.stop()
        self.proxy.launch()
        self.assertEqual(self.client().get().status, 200)

    def test_workers_auto_follows_the_affinity(self):
        self.proxy.save(self.proxy.text(workers="auto", pools={"web": pool([])}))
        self.proxy.launch(["taskset", "--cpu-list", str(min(os.sched_getaffinity(0)))])
        self.assertEqual(self.proxy.status()["workers"], 1)

    def test_sigint_stops_it_like_sigterm(self):
        self.serve_one()
        self.proxy.process.send_signal(signal.SIGINT)
        self.proxy.await_exit()

    def test_sigusr1_and_sigpipe_do_not_stop_it(self):
        self.serve_one()
        self.proxy.process.send_signal(signal.SIGUSR1)
        self.proxy.process.send_signal(signal.SIGPIPE)
        self.assertEqual(self.client().get().status, 200)


class SignalsDuringTheFirstLoad(ProxyTest):
    def signal_while_starting(self, *numbers):
        """A silent name server keeps it starting for a second."""
        def holds_signals():
            status = pathlib.Path(f"/proc/{self.proxy.process.pid}/status").read_text()
            return int(status.partition("SigBlk:")[2].split()[0], 16) >> (signal.SIGUSR2 - 1) & 1
        dns = self.enterContext(NameServer())
        dns.set("app.test", "silence", "silence")
        self.proxy.save(self.proxy.text(pools={"web": pool(["app.test:1", self.backend()])},
                                        dns={"servers": [dns.address]}))
        self.proxy.spawn()
        wait_until(holds_signals, "it has begun to run")
        for number in numbers:
            self.proxy.process.send_signal(number)

    def test_it_starts_and_then_acts_on_them(self):
        link = self.directory / "evenkeel"
        link.symlink_to(BINARY)
        self.proxy.program = str(link)
        self.signal_while_starting(signal.SIGHUP, signal.SIGUSR1)
        link.unlink()
        self.proxy.process.send_signal(signal.SIGUSR2)
        self.proxy.await_log("the upgrade .* failed")
        self.proxy.await_metric("config_reloads_total", 1, result="success")
        self.assertEqual(self.client().get().backend, "a")

    def test_sigterm_stops_it(self):
        self.signal_while_starting(signal.SIGTERM)
        self.proxy.await_exit()


class ShutdownDelay(ProxyTest):
    def begin_delay(self, delay):
        self.serve_one(timeouts={"shutdown_delay": delay})
        began = time.monotonic()
        self.proxy.process.send_signal(signal.SIGTERM)
        return began

    def test_healthz_fails_at_once_while_serving_and_reloading_go_on_until_a_second_signal(self):
        self.begin_delay("5m")
        wait_until(lambda: self.proxy.admin_get("/healthz").status == 503, "/healthz fails")
        self.change_pool(pool([self.backend()]))
        self.assertEqual(self.client().get().backend, "b")
        self.proxy.stop()

    def test_it_stops_when_the_delay_has_passed(self):
        began = self.begin_delay("300ms")
        self.proxy.await_exit()
        self.assertIn("shutting down", self.proxy.log())
        self.assertGreater(time.monotonic() - began, 0.3)


class ShutdownTest(ProxyTest):
    def begin_shutdown(self):
        self.proxy.process.send_signal(signal.SIGTERM)
        wait_until(lambda: not is_listening(self.proxy.address), "new clients are refused")


@over_http1_and_http2
class Shutdown(ShutdownTest):
    def test_requests_in_flight_finish_while_idle_and_new_clients_are_turned_away(self):
        gate = Gate()
        backend = self.serve_one(by_target({"/slow": gate.before_head, "/long": gate.in_mid_body}),
                                 timeouts={"shutdown": "5m"})
        idle, clients = self.client(), [self.client(), self.client()]
        idle.get()
        streams = [clients[0].start("GET", "/slow"), clients[1].start("GET", "/long")]
        backend.await_requests(3)
        self.begin_shutdown()
        idle.wire.read_to_end()
        self.assertEqual(self.proxy.admin_get("/healthz").status, 503)
        self.assertTrue(self.proxy.status()["draining"])
        gate.open()
        self.assertEqual([each.response().body for each in streams], [b"a", b"firstlast"])
        for client in (idle, *clients):
            client.wire.read_to_end()
            client.close()
        self.proxy.await_exit()

    def test_what_outlasts_the_shutdown_timeout_is_broken_off(self):
        self.serve_one(never_finish, timeouts={"shutdown": "200ms"})
        stream = self.client().start()
        stream.head()
        self.proxy.stop()
        self.assertRaises(ConnectionError, stream.response)


class Http1Shutdown(ShutdownTest):
    def test_the_last_response_says_that_the_connection_closes(self):
        gate = Gate()
        backend = self.serve_one(gate.before_head, workers=1)
        client = self.client()
        stream = client.start()
        backend.await_requests()
        self.begin_shutdown()
        gate.open()
        self.assertEqual(stream.response().headers.get("Connection"), "close")
        client.close()
        self.proxy.await_exit()

    def test_an_idle_tls_connection_to_a_backend_is_closed_in_good_order(self):
        def await_close(request):
            request.respond()
            request.wire.socket.suppress_ragged_eofs = False
            endings.append(request.wire.read_some())
        endings, context = [], self.certificate.server_context()
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        backend = self.backend(await_close, tls=context)
        self.serve(pool([f"https://{backend.address}"], tls={"verify": False},
                        timeouts={"pooled_idle": "5m"}))
        self.client().get("/", {"Connection": "close"})
        self.proxy.stop()
        backend.await_no_connections()
        self.assertEqual(endings, [b""])

    def test_a_tunnel_works_until_it_is_closed(self):
        self.serve_one(switch_protocols, timeouts={"shutdown": "5m"})
        client = self.http1()
        client.upgrade()
        self.begin_shutdown()
        client.wire.send(b"ping")
        self.assertEqual(client.wire.read_exactly(4), b"ping")
        client.close()
        self.proxy.await_exit()
