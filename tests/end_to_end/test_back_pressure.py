"""A slow peer slows the other side down, and costs the proxy no memory."""

import contextlib
import time

from tests.support.case import ProxyTest, over_http1_and_http2
from tests.support.handlers import Gate, stay_silent
from tests.support.proxy import SANITIZED

MIB = 1 << 20
BLOCK = bytes(range(256)) * 4096


def count_slowly(pieces):
    """Reads far more slowly than the sender writes at first, and stops again every 64 MiB."""
    total = pause_at = 0
    for piece in pieces:
        if total >= pause_at:
            time.sleep(0.01 if total else 0.3)
            pause_at += 64 * MIB
        total += len(piece)
    return total


class MemoryTest(ProxyTest):
    @contextlib.contextmanager
    def assert_memory_stays_flat(self):
        before = self.proxy.memory()
        yield
        if not SANITIZED:
            self.assertLess(self.proxy.memory("VmHWM") - before, 8 * MIB)


@over_http1_and_http2
class LargeTransfers(MemoryTest):
    @property
    def size(self):
        """Python's HTTP/2 is too slow for a gibibyte in a quick test."""
        return (1024 if self.scheme == "http" else 64) * MIB

    def test_a_large_download_to_a_slow_reader_adds_under_8_mib(self):
        def send(request):
            request.send_head(200, {"Content-Length": str(self.size)})
            for _ in range(self.size // MIB):
                request.wire.send(BLOCK)
        self.serve_one(send)
        with self.assert_memory_stays_flat():
            self.assertEqual(count_slowly(self.client().start().pieces()), self.size)

    def test_a_large_upload_to_a_slow_backend_adds_under_8_mib(self):
        self.serve_one(lambda request: request.respond(body=b"%d" % count_slowly(request.pieces)))
        with self.assert_memory_stays_flat():
            stream = self.client().upload(self.size, "PUT")
            for _ in range(self.size // MIB):
                stream.send(BLOCK)
            stream.finish()
            self.assertEqual(int(stream.response().body), self.size)


class OneSidedFloods(MemoryTest):
    def assert_sender_is_held_back(self, wire, block):
        wire.socket.settimeout(0.3)
        with self.assert_memory_stays_flat(), self.assertRaises(TimeoutError):
            for _ in range(200 * MIB // len(block)):
                wire.send(block)

    def test_requests_pipelined_behind_a_slow_one_are_not_piled_up(self):
        self.serve_one(stay_silent)
        self.assert_sender_is_held_back(self.connect(), b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" * 9999)

    def test_the_proxys_own_answers_are_not_piled_up_for_a_client_that_does_not_read(self):
        self.serve({"backends": []})
        self.assert_sender_is_held_back(self.connect(), b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" * 9999)

    def test_a_tunnel_holds_back_a_client_whose_backend_does_not_read(self):
        gate = Gate()
        self.addCleanup(gate.open)

        def switch_and_wait(request):
            request.send_head(101, {"Connection": "upgrade", "Upgrade": "websocket"})
            gate.wait()
            request.wire.reset()
        self.serve_one(switch_and_wait)
        client = self.http1()
        client.upgrade()
        self.assert_sender_is_held_back(client.wire, BLOCK)
