"""One side stops before the other has finished."""

import os
import signal
import time

import h2.settings

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, by_target, never_finish, stay_silent
from tests.support.waiting import wait_until

UPLOAD = bytes(24 << 20)  # more than the kernel's buffers hold


@over_http1_and_http2
class EarlyAnswers(ProxyTest):
    def test_a_refusal_that_ends_by_close_arrives_whole(self):
        def refuse(request):
            next(request.pieces)
            request.wire.send(b"HTTP/1.0 413 Too Large\r\n\r\ntoo big")
            request.wire.half_close()
            request.wire.close()
        self.serve_one(refuse)
        for _ in range(6):
            response = self.client().request("POST", body=UPLOAD)
            self.assertEqual((response.status, response.body), (413, b"too big"))
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_a_backend_that_accepts_and_never_reads_does_not_hold_the_uploader(self):
        gate = Gate()
        self.addCleanup(gate.open)

        def accept(request):
            request.send_head(200, {"Content-Length": "0"})
            gate.wait()
        self.serve_one(accept)
        self.assertEqual(self.client().request("POST", body=UPLOAD).status, 200)
        self.proxy.await_metric("backend_in_flight", 0)

    def test_a_backend_that_tires_of_a_paused_upload_is_not_blamed(self):
        def tire(request):
            time.sleep(1)  # its own read timeout
            request.wire.close()
        self.serve(pool([self.backend(tire)], ejection={"failures": 1}))
        stream = self.client().upload(100)
        stream.send(b"x")
        self.assertEqual(stream.response().status, 502)
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)
        self.assertEqual(self.proxy.states(), {"a": "up"})


class Closes(ProxyTest):
    def test_a_client_that_has_only_finished_sending_gets_a_slow_answer(self):
        gate = Gate()
        self.serve_one(gate.before_head)
        wire = self.connect()
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        wire.half_close()
        first = wire.read_some()
        gate.open()
        self.assertRegex(first + wire.read_to_end(), rb"(?s)\AHTTP/1.1 200 .*\r\n\r\na\Z")

    def test_the_last_words_of_a_client_that_resets_a_tunnel_arrive(self):
        heard = []

        def listen(request):
            request.send_head(101, {"Connection": "Upgrade", "Upgrade": "websocket"})
            heard.append(request.wire.read_some())
            stay_silent(request)
        self.serve_one(listen)
        client = self.http1()
        client.upgrade()
        self.proxy.process.send_signal(signal.SIGSTOP)  # so that it finds the two together
        os.waitpid(self.proxy.process.pid, os.WUNTRACED)
        client.wire.send(b"last words")
        client.wire.reset()
        self.proxy.process.send_signal(signal.SIGCONT)
        wait_until(lambda: heard, "the backend has read")
        self.assertEqual(heard, [b"last words"])

    def test_a_body_with_no_declared_end_that_shutdown_cuts_does_not_look_whole(self):
        self.serve_one(never_finish, timeouts={"shutdown": "100ms"})
        wire = self.connect()
        wire.send(b"GET / HTTP/1.0\r\n\r\n")
        wire.read_some()
        self.proxy.stop()
        with self.assertRaises(ConnectionResetError):
            while wire.socket.recv(4096):
                pass


class Http2(ProxyTest):
    scheme = "https"

    def test_a_response_with_no_body_waits_its_turn_behind_a_paused_download(self):
        self.serve_one(by_target({"/big": answer(200, UPLOAD), "/moved": answer(302, b"")}))
        client = self.http2()
        client.h2.update_settings({h2.settings.SettingCodes.INITIAL_WINDOW_SIZE: 1 << 28})
        client.ping()
        big = client.start("GET", "/big")
        time.sleep(0.5)  # the socket fills
        moved = client.start("GET", "/moved")
        time.sleep(3.5)  # longer than a finished stream is kept open for its upload
        self.assertEqual((moved.response().status, len(big.response().body)), (302, len(UPLOAD)))

    def test_a_refusal_of_a_head_request_has_no_body(self):
        self.serve_one()
        response = self.http2().request("HEAD", "/", [("x-big", "v" * 9000)] * 8)
        self.assertEqual((response.status, response.body), (431, b""))
