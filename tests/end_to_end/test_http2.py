"""What only an HTTP/2 client has: streams, flow control, its own fields and frames."""

import contextlib
import signal

from hyperframe import frame

from tests.support.case import ProxyTest, pool
from tests.support.handlers import (Gate, by_target, echo, flood, never_finish, stay_silent)
from tests.support.http2 import StreamReset
from tests.support.proxy import SANITIZED
from tests.support.waiting import wait_until

GET = [(":method", "GET"), (":scheme", "https"), (":authority", "localhost"), (":path", "/")]
POST = [(":method", "POST"), *GET[1:]]


class Http2Test(ProxyTest):
    scheme = "https"


class Fields(Http2Test):
    def assert_refused(self, stream):
        with contextlib.suppress(StreamReset):
            self.assertIn(stream.response().status, (400, 501))

    def test_cookie_fields_are_joined(self):
        backend = self.serve_one()
        self.client().get("/", [("cookie", "a=1"), ("x-between", "x"), ("cookie", "b=2; c=3")])
        self.assertEqual(backend.requests[0].headers.all("Cookie"), ["a=1; b=2; c=3"])

    def test_authority_becomes_the_one_host_and_host_serves_without_it(self):
        backend, client = self.serve_one(), self.client()
        host = [("host", "localhost")]
        for fields in (GET, GET + host, GET[:2] + GET[3:] + host):
            self.assertEqual(client.start_verbatim(fields).response().status, 200)
            self.assertEqual(backend.requests[-1].headers.all("Host"), ["localhost"])

    def test_a_host_that_contradicts_authority_never_reaches_a_backend(self):
        backend = self.serve_one()
        with contextlib.suppress(StreamReset):
            self.client().start_verbatim(GET + [("host", "other.test")]).response()
        self.assertIn([each.headers.all("Host") for each in backend.requests],
                      ([], [["localhost"]]))

    def test_what_could_not_be_written_safely_as_http1_is_refused(self):
        backend = self.serve_one()
        fields = [("x-a", "1\r\nx-b: 2"), ("x-a", "1\nx"), ("x-a", "1\0"), ("x a", "1"),
                  ("x:a", "1"), ("X-Upper", "1"), ("transfer-encoding", "chunked"), ("te", "gzip"),
                  ("connection", "close"), ("upgrade", "websocket"), ("content-length", "5"),
                  ("content-length", "-1"), (":path", "/again")]
        pseudo = [(":path", "/ HTTP/1.1\r\nx: y"), (":path", "/a b"), (":path", "a"), (":path", ""),
                  (":path", "*"), (":method", "GET /x"), (":authority", "a b"),
                  (":authority", "user@a")]
        for request in ([GET + [field] for field in fields]
                        + [list((dict(GET) | dict([field])).items()) for field in pseudo]):
            with self.subTest(request):
                self.assert_refused(self.client().start_verbatim(request))
        self.assertEqual(backend.requests, [])

    def test_connect_is_501(self):
        backend = self.serve_one()
        stream = self.client().start_verbatim([(":method", "CONNECT"),
                                               (":authority", backend.address)], has_body=True)
        self.assertEqual((stream.response().status, backend.accepted), (501, 0))

    def test_a_body_that_contradicts_its_length_never_completes_a_request(self):
        completed = []
        backend = self.serve_one(lambda request: completed.append(request.read_body()))
        for body in (b"abc", b"abcdeGET / HTTP/1.1\r\n\r\n"):
            stream = self.client().start_verbatim(POST + [("content-length", "5")], has_body=True)
            stream.send(body)
            stream.finish()
            with contextlib.suppress(ConnectionError):
                self.assertEqual(stream.response().status, 400)
        backend.await_no_connections()
        self.assertEqual(completed, [])

    def test_trailers_after_a_body_of_known_length_do_not_spoil_the_backends_connection(self):
        backend, client = self.serve_one(echo), self.client()
        stream = client.upload(4)
        stream.send(b"body")
        stream.finish({"x-sum": "1"})
        self.assertEqual((stream.response().body, client.get().status), (b"body", 200))
        self.assertEqual([each.method for each in backend.requests], ["POST", "GET"])

    def test_a_head_that_is_too_large_costs_only_its_stream(self):
        self.serve_one()
        client = self.client()
        # Sent once and then by index, so it is small on the wire and large when unpacked.
        self.assertEqual(client.get("/", [("x-big", "v" * 3000)] * 200).status, 431)
        self.assertEqual(client.get().status, 200)


class Streams(Http2Test):
    def test_each_stream_is_routed_balanced_and_counted_on_its_own(self):
        gate = Gate()
        self.proxy.start(
            routes=[{"path_prefix": "/other", "pool": "other"}, {"pool": "web"}],
            pools={"web": pool(self.backends(2, gate.before_head), strategy="least_loaded"),
                   "other": pool([self.backend()])})
        client = self.client()
        streams = [client.start() for _ in range(100)]
        self.assertEqual(client.get("/other").backend, "c")
        self.proxy.await_metric("backend_in_flight", 50, backend="a")
        self.proxy.await_metric("backend_in_flight", 50, backend="b")
        gate.open()
        self.assertEqual({each.response().status for each in streams}, {200})

    def test_a_stream_past_the_advertised_limit_reaches_no_backend(self):
        backend, client = self.serve_one(stay_silent, limits={"streams": 128}), self.client()
        client.ping()
        self.assertEqual(client.h2.remote_settings.max_concurrent_streams, 128)
        for _ in range(128):
            client.start()
        backend.await_requests(128)
        client.h2.remote_settings.max_concurrent_streams = 129
        client.h2.remote_settings.acknowledge()
        self.assertRaises(ConnectionError, client.get)
        self.assertEqual(len(backend.requests), 128)

    def test_a_stream_that_is_not_read_neither_stalls_the_others_nor_grows_memory(self):
        self.serve_one(by_target({"/flood": flood, "/": echo}))
        client, before = self.client(), self.proxy.memory()
        stalled = [client.start("GET", "/flood") for _ in range(4)]
        for _ in range(10):
            self.assertEqual(len(client.request("POST", body=bytes(1 << 20)).body), 1 << 20)
        if not SANITIZED:
            self.assertLess(self.proxy.memory("VmHWM") - before, 8 << 20)
        self.assertGreaterEqual(len(stalled[0].read(3 << 20)), 3 << 20)

    def test_an_upload_that_its_backend_does_not_read_does_not_stall_the_others(self):
        gate = Gate()
        self.addCleanup(gate.open)
        self.serve_one(by_target({"/stuck": gate.before_head, "/": echo}))
        client = self.client()
        stuck, sent = client.start("POST", "/stuck", has_body=True), 0
        client.ping()
        while window := stuck.window():
            stuck.send(bytes(window))
            sent += window
            self.assertLess(sent, 64 << 20)
            client.ping()
            client.ping()
        self.assertEqual(len(client.request("POST", body=bytes(2 << 20)).body), 2 << 20)

    def test_the_bytes_of_reset_and_refused_uploads_return_to_the_connections_window(self):
        self.serve_one(echo, routes=[{"path_prefix": "/echo", "pool": "web"}])
        # h2 answers each late frame with another reset, and one connection is allowed 1,000.
        for target in ("/echo", "/unrouted"):
            client = self.client()
            client.ping()
            sent, goal = 0, 1.25 * client.h2.outbound_flow_control_window
            while sent < goal:
                stream = client.start("POST", target, has_body=True)
                size = min(stream.window(), 1 << 20)
                stream.send(bytes(size))
                stream.abort()
                client.ping()
                sent += max(size, 1 << 16)
            echoed = client.request("POST", "/echo", body=bytes(1 << 20))
            self.assertEqual(len(echoed.body), 1 << 20)

    def test_a_broken_stream_leaves_the_connection_usable(self):
        backend, client = self.serve_one(by_target({"/dying": never_finish})), self.client()
        stream = client.start("GET", "/dying")
        stream.read(5)
        backend.drop_connections()
        with self.assertRaises(StreamReset) as reset:
            stream.response()
        self.assertNotEqual(reset.exception.code, 0)
        self.assertEqual(client.get().status, 200)


class Connections(Http2Test):
    def test_shutdown_sends_goaway_and_lets_streams_finish(self):
        gate = Gate()
        self.serve_one(gate.in_mid_body)
        client = self.client()
        stream = client.start()
        stream.head()
        self.proxy.process.send_signal(signal.SIGTERM)
        client.receive_until(lambda: client.goaway)
        self.assertEqual(client.goaway.error_code, 0)
        self.assertGreaterEqual(client.goaway.last_stream_id, stream.number)
        gate.open()
        self.assertEqual(stream.response().body, b"firstlast")
        client.close()
        self.proxy.await_exit()

    def test_a_client_that_resets_stream_after_stream_is_sent_away(self):
        self.serve(pool([]))
        client = self.client()
        for _ in range(3000):
            number = client.h2.get_next_available_stream_id()
            client.h2.send_headers(number, POST)
            client.h2.reset_stream(number)
        client.flush()
        with contextlib.suppress(ConnectionError):
            client.receive_until(lambda: client.goaway)
        client.close()
        self.assertLess(self.proxy.metric("proxy_errors_total"), 2000)
        self.assertEqual(self.client().get().status, 503)

    def test_a_header_block_with_no_end_closes_the_connection(self):
        backend, client = self.serve_one(timeouts={"request_head": "5m"}), self.client()
        client.wire.send(frame.HeadersFrame(1, client.h2.encoder.encode(GET)).serialize()
                         + frame.ContinuationFrame(1).serialize() * 1000)
        client.wire.read_to_end()
        self.assertEqual(backend.accepted, 0)

    def test_a_header_block_that_stops_halfway_meets_request_head(self):
        self.serve_one(timeouts={"request_head": "500ms"})
        client = self.client()
        client.wire.send(frame.HeadersFrame(1, client.h2.encoder.encode(GET)).serialize())
        self.proxy.await_metric("timeouts_total", 1, timeout="request_head")

    def test_a_wrong_preface_closes_the_connection(self):
        self.serve_one()
        wire = self.connect(tls=self.authority.client_context("h2"))
        wire.send(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wire.read_to_end()
        wire.close()
        wait_until(lambda: self.proxy.metric("client_connections") == 0, "it is closed")
