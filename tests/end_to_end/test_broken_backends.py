"""Backends that die or talk nonsense: the client is never misled."""

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, by_target, die, never_finish, verbatim
from tests.support.ports import free_address
from tests.support.wire import chunk

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"


@over_http1_and_http2
class BeforeTheHead(ProxyTest):
    def test_a_refused_connection_is_502_and_the_client_can_go_on(self):
        self.serve(pool([free_address()]))
        client = self.client()
        for _ in range(2):
            self.assert_proxy_error(client.get(), 502, "backend_unreachable")
        self.proxy.await_metric("backend_failures_total", 2, reason="connect")

    def test_a_reset_is_502(self):
        self.serve_one(die)
        self.assert_proxy_error(self.client().get(), 502, "backend_failed")
        self.proxy.await_metric("backend_failures_total", 1, reason="reset")

    def test_half_a_head_is_502(self):
        self.serve_one(verbatim(OK + b"Content-Le", close=True))
        self.assertEqual(self.client().get().status, 502)

    def test_an_empty_pool_is_503(self):
        self.serve(pool([]))
        self.assert_proxy_error(self.client().get(), 503, "no_backend")

    def test_a_malformed_head_is_502(self):
        backend = self.backend()
        self.serve(pool([backend], ejection="off"))
        heads = [b"SSH-2.0-OpenSSH\r\n", b"HTTP/1.1 20 OK\r\n", b"HTTP/1.1 099 Low\r\n",
                 b"HTTP/2.5 200 OK\r\n", OK + b"No colon\r\n", OK + b"X-Null: a\0b\r\n",
                 OK + b"Content-Length: 1\r\nContent-Length: 2\r\n", OK + b"Content-Length: x\r\n",
                 OK + b"Transfer-Encoding: gzip\r\n", OK + b"Transfer-Encoding: gzip, chunked\r\n",
                 b"HTTP/1.1 101 Unasked\r\nConnection: upgrade\r\nUpgrade: websocket\r\n"]
        for head in heads:
            with self.subTest(head):
                backend.handler = verbatim(head + b"\r\n0\r\n\r\n")
                self.assert_proxy_error(self.client().get(), 502, "bad_response")
        self.proxy.await_metric("backend_failures_total", len(heads), reason="protocol")
        backend.await_no_connections()


@over_http1_and_http2
class Sloppy(ProxyTest):
    def test_what_clients_all_read_in_one_way_is_passed_on_cleanly(self):
        backend = self.backend()
        self.serve(pool([backend]), workers=1)
        chunks, counted = b"\r\n2\r\nhi\r\n0\r\n\r\n", b"Content-Length: 2\r\n\r\nhi"
        doubtful = [OK + b"Content-Length: 1\r\nTransfer-Encoding: chunked\r\n" + chunks,
                    OK + b"Transfer-Encoding: chunked\r\nContent-Length: 99\r\n" + chunks,
                    b"\r\n" + OK + counted, b"\n\n" + OK + counted, CHUNKED + b"2\nhi\n0\n\n",
                    OK + b"Transfer-Encoding: identity\r\n" + counted,
                    OK + b"Transfer-Encoding: chunked\r\n" * 2 + chunks,
                    OK + b"Transfer-Encoding: chunked, chunked\r\n" + chunks,
                    OK + b"Transfer-Encoding: identity, chunked\r\n" + chunks,
                    OK + b"Transfer-Encoding: chunked,\r\nContent-Length: 9\r\n" + chunks,
                    b"HTTP/2 200\r\n" + counted, b"HTTP/2.0 200 OK\r\n" + counted,
                    CHUNKED + chunk(b"hi") + b"0\r\nA : b\r\n\r\n",
                    OK + b"Not a name: 1\r\n" + counted]
        harmless = [b"HTTP/1.1  200  OK\r\n" + counted, b"http/1.1\t200\r\n" + counted,
                    b"HTTP/1.2 200 OK\r\n" + counted, OK + b"X: a\x01b\r\n" + counted]
        client = self.client()
        for response in doubtful + harmless:
            with self.subTest(response):
                backend.handler = verbatim(response)
                answers = [client.get() for _ in range(2)]
                self.assertEqual({(each.status, each.body) for each in answers}, {(200, b"hi")})
                self.assertEqual(backend.requests[-1].sequence > 1, response in harmless)


@over_http1_and_http2
class InMidBody(ProxyTest):
    def assert_broken(self, start, end):
        gate = Gate()

        def fail(request):
            request.wire.send(start)
            gate.wait()
            end(request.wire)
        backends = self.backends(2, fail)
        self.serve(pool(backends))
        stream = self.client().start()
        self.assertEqual(stream.read(4), b"part")
        gate.open()
        with self.assertRaises(ConnectionError):
            stream.response()
        self.assertEqual(sum(len(each.requests) for each in backends), 1)
        self.proxy.await_metric("backend_failures_total", 1)

    def test_a_close_short_of_the_length_breaks_the_transfer(self):
        self.assert_broken(OK + b"Content-Length: 5\r\n\r\npart", lambda wire: wire.close())

    def test_a_close_between_chunks_breaks_the_transfer(self):
        self.assert_broken(CHUNKED + chunk(b"part"), lambda wire: wire.close())

    def test_a_close_within_the_trailers_breaks_the_transfer(self):
        self.assert_broken(CHUNKED + chunk(b"part") + b"0\r\nX-Sum:", lambda wire: wire.close())

    def test_a_malformed_chunk_breaks_the_transfer(self):
        self.assert_broken(CHUNKED + chunk(b"part"), lambda wire: wire.send(b"zz\r\n0\r\n\r\n"))

    def test_a_reset_breaks_a_body_that_would_end_by_close(self):
        self.assert_broken(OK + b"\r\npart", lambda wire: wire.reset())

    def test_other_requests_go_on(self):
        backend = self.serve_one(by_target({"/dying": never_finish}))
        bystander, stream = self.client(), self.client().start("GET", "/dying")
        stream.read(5)
        backend.drop_connections()
        self.assertRaises(ConnectionError, stream.response)
        self.assertEqual(bystander.get().status, 200)
