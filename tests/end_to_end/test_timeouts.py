"""Every timeout: what the peer sees, what is counted, and what it leaves alone."""

import select
import time

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import (Gate, by_target, echo, flood, never_finish, stay_silent,
                                    switch_protocols)
from tests.support.ports import black_hole
from tests.support.waiting import wait_until
from tests.support.wire import chunk, last_chunk

SHORT = "150ms"


class TimeoutTest(ProxyTest):
    def assert_counted(self, timeout):
        self.proxy.await_metric("timeouts_total", 1, timeout=timeout)


@over_http1_and_http2
class Timeouts(TimeoutTest):
    def test_connect_is_504(self):
        self.serve(pool([self.enterContext(black_hole())], timeouts={"connect": SHORT}))
        self.assert_proxy_error(self.client().get(), 504, "connect_timeout")
        self.assert_counted("connect")

    def test_response_is_504_and_frees_the_backend(self):
        backend = self.backend(stay_silent)
        self.serve(pool([backend], timeouts={"response": SHORT}))
        client, began = self.client(), time.monotonic()
        response = client.get()
        self.assertGreater(time.monotonic() - began, 0.13)
        self.assert_proxy_error(response, 504, "response_timeout")
        self.assert_counted("response")
        backend.await_no_connections()

    def test_a_head_that_trickles_from_the_backend_does_not_put_off_response(self):
        def trickle(request):
            request.wire.send(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            while True:
                request.wire.send(b"x")
                time.sleep(0.02)
        self.serve(pool([self.backend(trickle)], timeouts={"response": SHORT}))
        self.assertEqual(self.client().get().status, 504)

    def test_stream_idle_breaks_a_quiet_body(self):
        self.serve(pool([self.backend(never_finish)], timeouts={"stream_idle": SHORT}))
        self.assertRaises(ConnectionError, self.client().get)
        self.assert_counted("stream_idle")

    def test_stall_answers_408_to_an_upload_that_stops(self):
        backend = self.serve_one(echo, timeouts={"stall": SHORT})
        stream = self.client().upload(100)
        stream.send(b"part")
        self.assert_proxy_error(stream.response(), 408, "body_timeout")
        self.assert_counted("stall")
        backend.await_no_connections()
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_stall_drops_a_client_that_stops_reading(self):
        backend = self.serve_one(flood, timeouts={"stall": SHORT})
        stream = self.client().start()
        self.assert_counted("stall")
        backend.await_no_connections()
        self.assertRaises(ConnectionError, stream.response)
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_a_backend_that_stops_reading_an_upload_is_given_up(self):
        gate = Gate()
        self.addCleanup(gate.open)
        self.serve(pool([self.backend(gate.before_head)],
                        timeouts={"response": SHORT, "stream_idle": SHORT}))
        self.assertEqual(self.client().request("POST", body=bytes(24 << 20)).status, 504)

    def test_keep_alive_closes_an_idle_client(self):
        self.serve_one(timeouts={"keep_alive": "500ms"})
        client = self.client()
        self.assertEqual(client.get().status, 200)
        self.assertNotIn(b"408", client.wire.read_to_end())
        self.assert_counted("keep_alive")

    def test_nothing_limits_a_transfer_that_keeps_moving(self):
        def pieces():
            for _ in range(24):
                time.sleep(0.05)
                yield b"x"

        def drip(request):
            request.send_head(200, {"Transfer-Encoding": "chunked"})
            for piece in pieces():
                request.wire.send(chunk(piece))
            request.wire.send(last_chunk())
        backend = self.backend(by_target({"/down": drip, "/up": echo}))
        self.serve(pool([backend], timeouts={"response": "1s", "stream_idle": "1s"}),
                   timeouts={"request_head": "1s", "keep_alive": "1s", "stall": "1s"})
        download = self.client().start("GET", "/down")
        upload = self.client().upload(24, "PUT", "/up")
        for piece in pieces():
            upload.send(piece)
        upload.finish()
        self.assertEqual((upload.response().body, download.response().body), (b"x" * 24,) * 2)

    def test_a_client_that_waits_for_its_backend_is_neither_idle_nor_stalled(self):
        def ponder(request):
            time.sleep(0.7)
            request.respond()
        self.serve_one(ponder, timeouts={"keep_alive": "500ms", "stall": SHORT})
        self.assertEqual(self.client().get().status, 200)


class Http1Timeouts(TimeoutTest):
    def test_request_head_is_408_however_steadily_the_head_trickles(self):
        backend = self.serve_one(timeouts={"request_head": "300ms"})
        client = self.http1()
        client.wire.send(b"GET / HTTP/1.1\r\nX-Slow: ")

        def answered():
            client.wire.send(b"x")
            return select.select([client.wire.socket], [], [], 0)[0]
        wait_until(answered, "the proxy answers")
        self.assert_proxy_error(client.read_response(), 408, "head_timeout")
        self.assert_counted("request_head")
        self.assertEqual(backend.accepted, 0)

    def test_request_head_also_bounds_a_later_request(self):
        self.serve_one(timeouts={"request_head": "500ms"})
        client = self.http1()
        self.assertEqual(client.exchange(b"GET / HTTP/1.1\r\nHost: a\r\n\r\nGET /").status, 200)
        self.assertEqual(client.read_response().status, 408)

    def test_a_client_that_never_speaks_is_closed(self):
        self.serve_one(timeouts={"request_head": SHORT})
        self.connect().read_to_end()
        self.proxy.await_metric("client_connections", 0)

    def test_a_tls_handshake_that_never_ends_is_closed(self):
        self.use_tls(self.certificate)
        self.serve_one(timeouts={"request_head": SHORT})
        wire = self.connect()
        wire.send(b"\x16\x03\x01\x02\x00\x01")
        wire.read_to_end()
        self.proxy.await_metric("client_connections", 0)

    def test_stream_idle_closes_a_quiet_tunnel(self):
        backend = self.backend(switch_protocols)
        self.serve(pool([backend], timeouts={"stream_idle": SHORT}))
        client = self.http1()
        self.assertEqual(client.upgrade().status, 101)
        client.wire.read_to_end()
        self.assert_counted("stream_idle")
        backend.await_no_connections()

    def test_the_gentle_close_after_a_refusal_has_an_end(self):
        self.serve_one(limits={"body_bytes": 10}, timeouts={"stall": "300ms"})
        client = self.http1()
        self.assertEqual(client.upload(1 << 40).response().status, 413)
        self.proxy.await_metric("client_connections", 0)
