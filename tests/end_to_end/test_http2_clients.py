"""HTTP/2 as real clients speak it: in the clear, loosely, from afar, or without listening."""

import contextlib

import h2.settings

from tests.support import programs
from tests.support.case import ProxyTest
from tests.support.handlers import Gate, echo, flood
from tests.support.http2 import StreamReset
from tests.support.proxy import SANITIZED
from tests.support.waiting import wait_until
from tests.support.wire import last_chunk

GET = [(":method", "GET"), (":scheme", "https"), (":authority", "a"), (":path", "/")]
WINDOW = h2.settings.SettingCodes.INITIAL_WINDOW_SIZE


class PriorKnowledge(ProxyTest):
    def test_a_plain_listener_takes_both_versions(self):
        self.serve_one()
        for option, version in (("--http2-prior-knowledge", b"2"), ("--http2", b"1.1")):
            self.assertEqual(programs.run(
                "curl", "--disable", "--silent", "--noproxy", "*", option, "--write-out",
                "%{http_version}", f"http://{self.proxy.address}/").stdout, b"a" + version)

    def test_the_preface_may_come_a_byte_at_a_time(self):
        self.serve_one()
        wire = self.connect()
        for byte in b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n":
            wire.send(bytes([byte]))
            self.proxy.admin_get("/healthz")  # a round trip, in which the byte is read
        self.assertEqual(wire.read_exactly(4)[3], 4)  # the type of a frame of settings

    def test_it_cannot_follow_a_request(self):
        self.serve_one()
        client = self.http1()
        client.get()
        self.assertEqual(client.exchange(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").status, 505)


class Looseness(ProxyTest):
    def test_spaces_round_a_value_are_trimmed(self):
        backend = self.serve_one()
        self.http2_in_clear().get("/", {"X-A": " a b \t"})
        self.assertEqual(backend.requests[0].headers.get("X-A"), "a b")

    def test_a_default_port_makes_host_no_other_than_authority(self):
        self.serve_one()
        client = self.http2_in_clear()
        self.assertEqual([client.start_verbatim(GET + [("host", host)]).response().status
                          for host in ("a:443", "A", "a:80")], [200, 200, 400])

    def test_a_get_that_an_empty_frame_ends_has_no_body(self):
        backend, client = self.serve_one(), self.http2_in_clear()
        client.h2.send_headers(1, GET)
        client.h2.end_stream(1)
        client.flush()
        self.assertIsNone(backend.await_requests().headers.get("Transfer-Encoding"))


class Windows(ProxyTest):
    def test_an_upload_of_4_mib_takes_under_twelve_round_trips(self):
        backend, client = self.serve_one(echo), self.http2_in_clear()
        stream, sent, trips = client.upload(4 << 20), 0, 0
        while sent < 4 << 20:
            client.receive_until(stream.window)
            size = min(stream.window(), (4 << 20) - sent)
            for start in range(0, size, 1 << 14):
                client.h2.send_data(stream.number, bytes(min(size - start, 1 << 14)))
            client.flush()
            sent, trips = sent + size, trips + 1
            wait_until(lambda: self.proxy.metric("backend_sent_bytes_total") > sent, "it is passed")
            client.ping()
        self.assertLess(trips, 12)
        self.assertEqual(len(backend.requests), 1)

    def test_one_that_shuts_just_before_the_end_is_a_stall(self):
        gate = Gate()

        def handle(request):
            request.send_head(200, {"Transfer-Encoding": "chunked"})
            request.wire.send(b"5\r\nfirst\r\n")
            gate.wait()
            request.wire.send(last_chunk())
        self.serve_one(handle, timeouts={"stall": "200ms"})
        client = self.http2_in_clear()
        client.h2.update_settings({WINDOW: 5})
        stream = client.start()
        client.receive_until(lambda: len(stream.events) == 2)
        gate.open()
        client.receive_until(lambda: stream.was_reset)
        self.assertRaises(StreamReset, stream.response)
        self.proxy.await_metric("timeouts_total", 1, timeout="stall")

    def test_a_client_that_asks_on_and_never_reads_holds_bounded_memory(self):
        self.serve_one(flood, workers=1, limits={"streams": 128})
        client = self.http2_in_clear()
        before = self.proxy.memory()
        for _ in range(128):
            client.start()
        client.wire.socket.settimeout(1)
        block = b"\x82\x86\x84\x01\x01a"  # GET http://a/
        with contextlib.suppress(TimeoutError, ConnectionError):
            for first in range(1001, 3_000_000, 20000):
                client.wire.send(b"".join(b"\0\0\6\1\5" + number.to_bytes(4, "big") + block
                                          for number in range(first, first + 20000, 2)))
        if not SANITIZED:
            self.assertLess(self.proxy.memory("VmHWM") - before, 40 << 20)
        self.assertEqual(self.http1().start().head().status, 200)
