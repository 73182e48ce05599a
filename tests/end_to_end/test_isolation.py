"""One client's streams, memory and descriptors are not taken from another."""

import contextlib
import unittest

import h2.settings
import hpack

from tests.end_to_end.test_http2_backends import Http2BackendTest
from tests.support import programs
from tests.support.case import pool, uses_up_descriptors
from tests.support.handlers import Gate
from tests.support.http2_backend import Call
from tests.support.ports import free_address
from tests.support.proxy import SANITIZED

INTERNAL_ERROR, ENHANCE_YOUR_CALM = 2, 11


class Sharing(Http2BackendTest):
    def test_two_clients_never_share_a_connection_but_one_may_follow_another(self):
        gate = Gate()
        backend = self.serve_http2(self.http2_backend(gate.before_head))
        streams = [client.start() for client in (self.http2_in_clear(), self.http2_in_clear())
                   for _ in range(5)]
        backend.await_requests(10)
        self.assertEqual(backend.accepted, 2)
        gate.open()
        self.assertEqual({each.response().status for each in streams}, {200})
        self.assertEqual((self.http1().get().status, backend.accepted), (200, 2))

    def test_max_streams_bounds_each_connection(self):
        backend = self.serve_http2(self.http2_backend(lambda call: None), http2={"max_streams": 2})
        client = self.http2_in_clear()
        for _ in range(6):
            client.start()
        backend.await_requests(6)
        self.assertEqual(backend.accepted, 3)

    def test_a_client_may_have_a_thousand_streams_unless_the_limit_is_lowered(self):
        self.serve_http2(self.http2_backend())
        for limits, most in (({}, 1024), ({"streams": 7}, 7)):
            self.proxy.reload(limits=limits, timeouts={"stall": f"{most}s"})
            client = self.http2_in_clear()
            client.ping()
            self.assertEqual(client.h2.remote_settings.max_concurrent_streams, most)

    def test_a_large_upload_draws_no_ping(self):
        backend = self.serve_http2(self.http2_backend())
        self.assertEqual(self.client().request("POST", body=bytes(3 << 20)).status, 200)
        self.assertEqual(backend.links[0].pings, 0)

    def test_ping_timeout_ends_a_stream_from_a_backend_that_has_frozen(self):
        backend = self.serve_http2(self.http2_backend(lambda call: call.send_head()),
                                   http2={"ping_timeout": "100ms"})
        stream = self.client().start()
        stream.head()
        backend.links[0].is_deaf = True
        self.assertRaises(ConnectionError, stream.response)
        self.proxy.await_log("does not answer pings")

    def test_a_backend_too_busy_to_greet_has_until_the_response_timeout(self):
        gate, backend = Gate(), self.http2_backend()
        converse = backend.converse
        backend.converse = lambda *arguments: (gate.wait(), converse(*arguments))
        self.addCleanup(gate.open)
        self.serve_http2(backend, timeouts={"connect": "200ms", "response": "600ms"})
        self.assert_proxy_error(self.client().get(), 504, "response_timeout")
        self.change_pool(pool([backend, self.http2_backend().entry(backup=True)], protocol="http2",
                              timeouts={"connect": "200ms"}))
        self.assertEqual(self.client().request("POST", body=b"pay").body, b"b")

    def test_the_log_gives_the_code_and_text_of_a_goaway(self):
        def hang_up(call):
            with call.link.changed:
                call.link.h2.close_connection(ENHANCE_YOUR_CALM, b"too\nmany")
                call.link.flush()
            call.backend.drop_connections()
        self.serve_http2(self.http2_backend(hang_up))
        self.assertEqual(self.client().request("POST", body=b"").status, 502)
        self.proxy.await_log('GOAWAY ENHANCE_YOUR_CALM "too.{1,4}many"')

    def test_a_get_with_a_large_head_is_still_retried(self):
        self.serve_http2(self.http2_backend(lambda call: call.reset(INTERNAL_ERROR)),
                         self.http2_backend().entry(backup=True))
        self.assertEqual(self.client().get("/", {"Cookie": "a=" + "1" * 8000}).body, b"b")

    def test_a_backend_that_waits_for_room_for_a_whole_frame_gets_it(self):
        def handle(call):
            call.send_head()
            for _ in range(8):
                with call.link.changed:
                    call.link.wait_for(
                        lambda: call.link.h2.local_flow_control_window(call.number) >= 1 << 14)
                call.send(bytes(1 << 14))
            call.send(b"", end=True)
        self.serve_http2(self.http2_backend(handle))
        self.assertEqual(len(self.client().get().body), 8 << 14)

    def test_an_offer_to_upgrade_to_tls_is_ignored(self):
        self.serve_http2(self.http2_backend())
        offer = {"Connection": "Upgrade", "Upgrade": "TLS/1.2"}
        self.assertEqual(self.http1().get("/", offer).body, b"a")

    def test_a_never_indexed_header_keeps_its_mark(self):
        backend = self.serve_http2(self.http2_backend(Call.respond))
        client = self.http2_in_clear()
        client.h2.send_headers(1, [
            (":method", "GET"), (":scheme", "http"), (":authority", "a"), (":path", "/"),
            ("x-plain", "1"), hpack.NeverIndexedHeaderTuple("x-secret", "2"),
            ("cookie", "a=" + "1" * 30), hpack.NeverIndexedHeaderTuple("cookie", "b=2")],
            end_stream=True)
        client.flush()
        self.assertEqual(backend.await_requests().never_indexed, {"x-secret", "cookie"})


@uses_up_descriptors
class Descriptors(Http2BackendTest):
    def test_a_client_whose_requests_each_need_a_connection_leaves_some_for_others(self):
        backend = self.http2_backend(lambda call: call.target == "/" and call.respond())
        self.proxy.save(self.proxy.text(pools={"web": pool([backend], protocol="http2")}))
        self.proxy.launch(["prlimit", "--nofile=128:128"])
        greedy = self.http2_in_clear()
        for _ in range(120):
            greedy.start("GET", "/held", {"Cookie": "a=" + "1" * 7500})
        self.proxy.await_log("descriptors are short")
        self.assertEqual(self.http1().get().status, 200)

    def test_idle_backend_connections_give_way_to_clients_on_any_worker(self):
        gate = Gate()
        backend = self.backend(gate.before_head)
        web = pool([backend], timeouts={"pooled_idle": "5m"})
        self.proxy.save(self.proxy.text(pools={"web": web}))
        self.proxy.launch(["prlimit", "--nofile=256:256"])
        greedy = [self.http2_in_clear() for _ in range(2)]
        streams = [client.start() for client in greedy for _ in range(128)]
        self.proxy.await_log("descriptors are short")
        backend.handler = lambda request: request.respond()
        self.assertEqual(self.http1().get().status, 200)
        gate.open()
        self.assertEqual({each.response().status for each in streams}, {200, 503})
        clients = [self.http1() for _ in range(60)]
        self.assertEqual({each.get().status for each in clients}, {200})
        self.assertEqual(self.proxy.admin_get("/healthz").status, 200)


@unittest.skipIf(SANITIZED, "the sanitizers have a heap of their own")
class Memory(Http2BackendTest):
    def serve_large_file(self, protocol, wrapper=()):
        with (self.directory / "large").open("wb") as file:
            file.truncate(1 << 26)
        address = free_address()
        self.enterContext(programs.nginx(self.directory, address, f"""
            server {{ listen {address} {"http2" if protocol == "http2" else ""};
                      root {self.directory}; open_file_cache max=4;
                      location = / {{ return 200 small; }} }}"""))
        self.proxy.save(self.proxy.text(pools={"web": pool([address], protocol=protocol)}))
        self.proxy.launch(wrapper)

    def stall(self, clients, streams=128):
        for _ in range(clients):
            client = self.http2_in_clear()
            client.h2.update_settings({h2.settings.SettingCodes.INITIAL_WINDOW_SIZE: 0})
            with contextlib.suppress(ConnectionError):
                for stream in [client.start("GET", "/large") for _ in range(streams)]:
                    stream.head()

    def test_a_stalled_download_holds_under_48_kib(self):
        self.serve_large_file("http2")
        before = self.proxy.memory()
        self.stall(10)
        self.assertLess(self.proxy.memory("VmHWM") - before, 10 * 128 * 48 << 10)

    def test_at_the_limit_of_the_process_the_largest_holders_are_closed(self):
        self.serve_large_file("http2", ["prlimit", f"--as={400 << 20}"])
        innocent = self.http1()
        for _ in range(10):
            self.assertEqual(innocent.get().body, b"small")
            self.stall(10)
        self.assertEqual(innocent.get().body, b"small")
        self.proxy.await_log("closing the connection of 127.0.0.1, which holds")
        self.assertGreater(self.proxy.metric("memory_limit_closes_total"), 0)
        self.assertEqual(self.http2_in_clear().get().body, b"small")
