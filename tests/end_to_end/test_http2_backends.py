"""`protocol: http2`: shared connections, their limits and their endings."""

import itertools
import random
import subprocess

from tests.support import programs
from tests.support.backend import RawBackend
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, echo
from tests.support.http2_backend import Call, Http2Backend
from tests.support.load import Saturation, spread
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until

INTERNAL_ERROR, REFUSED_STREAM, CANCEL = 2, 7, 8


class Http2BackendTest(ProxyTest):
    def http2_backend(self, handler=Call.respond, **options):
        return self.backend(handler, Http2Backend, **options)

    def serve_http2(self, *backends, **options):
        self.serve(pool(backends, protocol="http2", **options), workers=1)
        return backends[0]


@over_http1_and_http2
class Messages(Http2BackendTest):
    def test_a_request_and_its_response_keep_their_meaning(self):
        backend = self.serve_http2(self.http2_backend(answer(201, b"made", {"x-two": "2 "})))
        response = self.client().request("PUT", "/a?b", {"X-One": "1", "Host": "app.test"}, b"hi")
        self.assertEqual((response.status, response.body, response.headers.get("X-Two")),
                         (201, b"made", "2"))
        [call] = backend.requests
        self.assertEqual(call.headers[:4], [(":method", "PUT"), (":scheme", "http"),
                                            (":authority", "app.test"), (":path", "/a?b")])
        self.assertEqual([call.headers.get(name) for name in ("x-one", "x-forwarded-for", "host")],
                         ["1", "127.0.0.1", None])
        self.assertEqual(call.body, b"hi")

    def test_large_bodies_pass_both_ways(self):
        self.serve_http2(self.http2_backend(echo))
        body = random.Random(1).randbytes(3 << 20)
        self.assertTrue(self.client().request("POST", body=body).body == body)

    def test_trailers_and_interim_responses_pass(self):
        def handle(call):
            call.read_body()
            call.send_head(103, {"link": "</a>"})
            call.send_head()
            call.send(b"body")
            call.send_fields({"x-sum": call.trailers.get("x-sum")}, end=True)
        self.serve_http2(self.http2_backend(handle))
        stream = self.client().start("POST", has_body=True)
        stream.send(b"x")
        stream.finish({"X-Sum": "7"})
        response = stream.response()
        self.assertEqual(([each.status for each in response.interim], response.body,
                          response.trailers.get("X-Sum")), ([103], b"body", "7"))

    def test_a_head_with_no_body_gives_its_lease_back_when_the_stream_ends_later(self):
        backend = self.serve_http2(self.http2_backend(lambda call: call.send_head(204)))
        self.assertEqual(self.client().start().head().status, 204)
        backend.requests[0].send(b"", end=True)
        self.proxy.await_metric("backend_in_flight", 0)

    def test_a_response_with_no_body_leaves_the_connection_usable(self):
        self.serve_http2(self.http2_backend(lambda call: call.send_head(
            int(call.target[1:]), {"content-length": "9"} if "HEAD" in dict(call.headers).values()
            else (), end=True)))
        client = self.client()
        for method, status in (("GET", 200), ("GET", 204), ("HEAD", 200), ("GET", 304)) * 2:
            response = client.request(method, f"/{status}")
            self.assertEqual((response.status, response.body), (status, b""))

    def test_a_client_that_leaves_cancels_its_stream_alone(self):
        backend = self.serve_http2(self.http2_backend(lambda call: call.send_head()))
        stream = self.client().start()
        stream.head()
        stream.abort()
        wait_until(lambda: backend.requests[0].reset_code == CANCEL, "the stream is cancelled")
        self.assertEqual(self.client().start().head().status, 200)

    def test_a_stream_that_is_reset_in_mid_body_breaks_the_transfer(self):
        backend = self.serve_http2(self.http2_backend(
            lambda call: (call.send_head(), call.send(b"part"))))
        stream = self.client().start()
        self.assertEqual(stream.read(4), b"part")
        backend.requests[0].reset(INTERNAL_ERROR)
        self.assertRaises(ConnectionError, stream.response)
        self.proxy.await_metric("backend_failures_total", 1, reason="reset")

    def test_a_malformed_or_oversized_head_is_502_and_the_log_says_which(self):
        backend = self.serve_http2(self.http2_backend(answer(200, b"", {"connection": "close"})))
        self.assert_proxy_error(self.client().get(), 502, "bad_response")
        self.proxy.await_log("malformed.*connection")
        backend.handler = answer(200, b"", [(f"x-{n}", "a" * 9000) for n in range(9)])
        self.assert_proxy_error(self.client().get(), 502, "bad_response")


class Connections(Http2BackendTest):
    def test_requests_share_one_connection_and_are_each_balanced(self):
        backends = [self.http2_backend() for _ in range(3)]
        self.serve_http2(*backends, strategy="round_robin")
        self.assertEqual(spread(self.http2_in_clear(), 30), {"a": 10, "b": 10, "c": 10})
        self.assertEqual([each.accepted for each in backends], [1, 1, 1])

    def test_a_limit_on_streams_opens_more_connections(self):
        gate = Gate()
        backend = self.serve_http2(self.http2_backend(gate.before_head, most_streams=3))
        client = self.http2_in_clear()
        streams = [client.start() for _ in range(12)]
        backend.await_requests(12)
        self.assertEqual(backend.accepted, 4)
        gate.open()
        self.assertEqual({each.response().status for each in streams}, {200})

    def assert_no_post_is_lost(self, turn_down):
        turns = itertools.count()
        backend = self.serve_http2(self.http2_backend(
            lambda call: echo(call) if next(turns) % 2 else turn_down(call)))
        for size in (0, 100, 60000):
            body = random.Random(size).randbytes(size)
            self.assertTrue(self.client().request("POST", body=body).body == body)
        self.assertEqual(len(backend.requests), 6)
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_a_refused_stream_is_sent_again(self):
        self.assert_no_post_is_lost(lambda call: call.reset(REFUSED_STREAM))

    def test_a_stream_that_a_goaway_leaves_out_is_sent_again(self):
        self.assert_no_post_is_lost(lambda call: call.link.go_away(max(call.number - 2, 0)))

    def test_a_large_upload_is_kept_until_the_backend_has_had_its_chance_to_refuse(self):
        backend = self.serve_http2(self.http2_backend(echo))
        self.client().get()
        [link] = backend.links
        link.is_deaf = True
        body = random.Random(1).randbytes(200000)
        stream = self.client().upload(len(body))
        stream.send(body)
        wait_until(lambda: self.proxy.metric("backend_sent_bytes_total") > 1 << 16, "it has begun")
        link.go_away(1)
        self.assertTrue(stream.response().body == body)

    def test_streams_that_a_goaway_includes_finish(self):
        gate = Gate()
        backend = self.serve_http2(self.http2_backend(gate.before_head))
        stream = self.client().start()
        call = backend.await_requests()
        call.link.go_away(call.number)
        gate.open()
        self.assertEqual(stream.response().body, b"a")
        wait_until(lambda: not call.link.is_open, "the connection is closed")
        self.assertEqual(self.client().get().status, 200)

    def test_a_backend_that_refuses_everything_fails_over(self):
        self.serve_http2(self.http2_backend(lambda call: call.reset(REFUSED_STREAM)),
                         self.http2_backend(echo).entry(backup=True))
        self.assertEqual(self.client().request("POST", body=b"pay").body, b"pay")

    def test_a_post_that_may_have_been_acted_on_is_not_repeated(self):
        backend = self.serve_http2(self.http2_backend(
            lambda call: (call.read_body(), call.reset(INTERNAL_ERROR))))
        self.assert_proxy_error(self.client().request("POST", body=b"pay"), 502, "backend_failed")
        self.assertEqual(len(backend.requests), 1)

    def test_a_slow_reader_holds_little_and_stalls_no_other_stream(self):
        def handle(call):
            call.respond(body=bytes(1 << 28) if call.target == "/large" else None)
        backend = self.serve_http2(self.http2_backend(handle))
        client = self.http2_in_clear()
        client.start("GET", "/large").head()
        large = backend.requests[0]
        for _ in range(50):
            self.assertEqual(client.get().body, b"a")
        self.assertLess(large.sent, 2 << 20)
        self.assertEqual(backend.accepted, 1)

    def test_a_backend_that_does_not_read_holds_back_its_own_upload_alone(self):
        self.serve_http2(self.http2_backend(lambda call: call.target == "/" and call.respond()))
        client = self.http2_in_clear()
        stream, sent = client.start("POST", "/unread", has_body=True), 0
        for _ in range(50):
            sent += (size := stream.window())
            stream.send(bytes(size))
            self.assertEqual(client.get().body, b"a")
        self.assertLess(sent, 3 << 20)

    def test_a_connection_on_which_a_request_timed_out_takes_no_more(self):
        backend = self.serve_http2(self.http2_backend(),
                                   timeouts={"pooled_idle": "5m", "response": "1s"})
        client = self.client()
        client.get()
        backend.links[0].is_deaf = True
        self.assertEqual([client.get().status for _ in range(2)], [504, 200])
        self.assertEqual(backend.accepted, 2)

    def test_the_requests_of_a_lost_connection_share_its_successor(self):
        backend = self.serve_http2(self.http2_backend())
        client = self.http2_in_clear()
        client.get()
        backend.handler = lambda call: None
        streams = [client.start() for _ in range(20)]
        backend.await_requests(21)
        backend.handler = Call.respond
        backend.drop_connections()
        self.assertEqual({each.response().status for each in streams}, {200})
        self.assertEqual(backend.accepted, 2)

    def test_an_idle_connection_is_closed(self):
        backend = self.serve_http2(self.http2_backend(), timeouts={"pooled_idle": "50ms"})
        self.client().get()
        backend.await_no_connections()

    def test_an_upgrade_gets_a_clear_refusal(self):
        backend = self.serve_http2(self.http2_backend())
        self.assert_proxy_error(self.http1().upgrade(), 501, "cannot_upgrade")
        self.assertEqual(backend.accepted, 0)

    def test_a_backend_that_speaks_only_http1_is_502_and_the_log_says_so(self):
        self.serve_http2(self.backend(lambda wire: (
            wire.send(b"HTTP/1.1 505 No\r\n\r\n"), wire.read_to_end()), RawBackend))
        self.assertEqual(self.client().get().status, 502)
        self.proxy.await_log("does not speak HTTP/2")

    def test_a_tls_backend_must_offer_http2(self):
        backend = self.backend(tls=self.certificate.server_context())
        self.serve_http2(f"https://{backend.address}", tls={"ca": str(self.authority.file)})
        self.assert_proxy_error(self.client().get(), 502, "backend_unreachable")
        self.proxy.await_log("ALPN")


class Nghttpd(Http2BackendTest):
    def nghttpd(self, *options):
        (self.directory / "index.html").write_text("hello")
        address = free_address()
        self.enterContext(programs.serving(
            address, "nghttpd", "--address=127.0.0.1", f"--htdocs={self.directory}",
            "--echo-upload", split_address(address)[1], *options))
        return address

    def test_over_tls_it_is_chosen_by_alpn(self):
        address = self.nghttpd(self.certificate.key, self.certificate.cert)
        self.serve_http2(f"https://{address}", tls={"ca": str(self.authority.file)})
        body = random.Random(1).randbytes(1 << 20)
        self.assertEqual(self.client().get().body, b"hello")
        self.assertTrue(self.client().request("POST", body=body).body == body)

    def test_no_request_fails_under_load_from_both_protocols_and_across_reloads(self):
        addresses = [self.nghttpd("--no-tls", "--max-concurrent-streams=10") for _ in range(3)]
        self.serve(pool(addresses, protocol="http2"))
        with Saturation(self.proxy) as load, subprocess.Popen(
                ["h2load", "-n4000", "-c4", "-m16", f"http://{self.proxy.address}/"],
                stdout=subprocess.PIPE) as h2load:
            for left_out in addresses:
                self.change_pool(pool(set(addresses) - {left_out}, protocol="http2"))
                load.await_more(200)
            self.assertIn(b" 4000 2xx", h2load.communicate()[0])
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)
