"""What a backend receives of a request, and what a client receives of the response."""

import random

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, by_target, echo, verbatim
from tests.support.ports import free_port


@over_http1_and_http2
class Requests(ProxyTest):
    def test_the_target_is_forwarded_byte_for_byte(self):
        backend = self.serve_one()
        client = self.client()
        for target in ("/a%2Fb", "/a%2fb", "//a//b", "/a;b=c", "/[a]|b?c[]=d|e", "/a/../b/./c",
                       "/%7Euser", "/?", "/?a=%zz&&b", "/a%20b+c", "/{x}^`", "/caf\xc3\xa9",
                       "/" + "long" * 4000):
            with self.subTest(target[:30]):
                self.assertEqual(client.get(target).status, 200)
                self.assertEqual(backend.requests[-1].target, target)

    def test_every_method_is_forwarded(self):
        backend = self.serve_one()
        client = self.client()
        methods = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "BREW"]
        for method in methods:
            self.assertEqual(client.request(method).status, 200)
        self.assertEqual([(each.method, each.body) for each in backend.requests],
                         [(method, b"") for method in methods])

    def test_options_may_ask_about_the_whole_server(self):
        backend = self.serve_one()
        self.assertEqual(self.client().request("OPTIONS", "*").status, 200)
        self.assertEqual(backend.requests[0].target, "*")

    def test_fields_keep_their_names_values_and_order(self):
        backend = self.serve_one()
        fields = [("host", "Shop.Example.test:8080"), ("x_under_score", "1"), ("x-twice", "b"),
                  ("x-empty", ""), ("x-twice", "a"), ("x.dot", "a  b\tc"), ("x-high", "caf\xe9"),
                  ("authorization", "Basic eDp5")]
        self.client().get("/", fields)
        seen = [(name.lower(), value) for name, value in backend.requests[0].headers]
        self.assertEqual([field for field in seen if field in fields], fields)
        self.assertEqual(backend.requests[0].version, "HTTP/1.1")

    def test_tens_of_kilobytes_of_cookies_pass(self):
        backend = self.serve_one()
        cookies = "; ".join(f"c{index}={'v' * 1000}" for index in range(48))
        self.assertEqual(self.client().get("/", {"Cookie": cookies}).status, 200)
        self.assertEqual(backend.requests[0].headers.all("Cookie"), [cookies])

    def test_hundreds_of_small_fields_pass(self):
        backend = self.serve_one()
        values = [str(index) for index in range(500)]
        self.client().get("/", [("X-Many", value) for value in values])
        self.assertEqual(backend.requests[0].headers.all("X-Many"), values)

    def test_bodies_of_every_size_arrive_whole_both_ways(self):
        self.serve_one(echo)
        client = self.client()
        for size in (0, 1, 4095, 16384, 65535, 65536, 65537, (1 << 20) + 1, (9 << 20) + 3):
            with self.subTest(size):
                body = random.Random(size).randbytes(size)
                self.assertTrue(client.request("POST", body=body).body == body)

    def test_a_body_of_unknown_length_arrives_whole(self):
        self.serve_one(echo)
        client = self.client()
        for sizes in ([], [1], [1, 70000, 3, 300000, 1]):
            pieces = [random.Random(size).randbytes(size) for size in sizes]
            stream = client.start("POST", has_body=True)
            for piece in pieces:
                stream.send(piece)
            stream.finish()
            self.assertTrue(stream.response().body == b"".join(pieces))

    def test_a_get_may_have_a_body(self):
        self.serve_one(echo)
        self.assertEqual(self.client().request("GET", body=b"query").body, b"query")

    def test_an_empty_post_keeps_its_length(self):
        backend = self.serve_one()
        self.client().request("POST", body=b"")
        self.assertEqual(backend.requests[0].headers.get("Content-Length"), "0")

    def test_ipv6_works_on_both_sides(self):
        try:
            backend = self.backend(address=f"[::1]:{free_port()}")
        except OSError:
            self.skipTest("this machine has no IPv6 loopback")
        address = self.proxy.settings["listeners"][0]["address"] = f"[::1]:{free_port()}"
        self.serve(pool([backend]))
        self.assertEqual(self.client(address).get().status, 200)
        self.assertEqual(backend.requests[0].headers.get("X-Forwarded-For"), "::1")


@over_http1_and_http2
class Responses(ProxyTest):
    def fetch(self, response, method="GET", close=False):
        """The client's view of `response`, after which its connection must still be usable."""
        self.serve_one(by_target({"/scripted": verbatim(response, close)}))
        client = self.client()
        seen = client.request(method, "/scripted")
        self.assertEqual(client.get().body, b"a")
        return seen

    def test_every_status_passes_with_its_body(self):
        backend = self.backend(lambda request: request.respond(int(request.target[1:]), b"why"))
        self.serve(pool([backend]))
        client = self.client()
        for status in (200, 201, 206, 301, 404, 418, 429, 500, 503, 599):
            response = client.get(f"/{status}")
            self.assertEqual((response.status, response.body), (status, b"why"))

    def test_tens_of_kilobytes_of_set_cookie_pass_apart_and_in_order(self):
        cookies = [f"c{index}={'v' * 1000}; Expires=Wed, 21 Oct 2099" for index in range(48)]
        self.serve_one(answer(200, headers=[("Set-Cookie", cookie) for cookie in cookies]))
        self.assertEqual(self.client().get().headers.all("Set-Cookie"), cookies)

    def test_hop_by_hop_fields_of_a_response_are_removed(self):
        response = self.fetch(b"HTTP/1.1 200 OK\r\nX-Before: 1\r\nConnection: x-before, X-After\r\n"
                              b"X-After: 2\r\nKeep-Alive: timeout=99\r\nProxy-Connection: close\r\n"
                              b"Upgrade: h2c\r\nX-Kept: 3\r\nContent-Length: 0\r\n\r\n")
        for name in ("X-Before", "X-After", "Keep-Alive", "Proxy-Connection", "Upgrade"):
            self.assertIsNone(response.headers.get(name), name)
        self.assertEqual(response.headers.get("X-Kept"), "3")

    def test_a_backend_cannot_remove_its_length_by_naming_it_in_connection(self):
        response = self.fetch(
            b"HTTP/1.1 200 OK\r\nConnection: Content-Length\r\nContent-Length: 2\r\n\r\nok")
        self.assertEqual((response.headers.get("Content-Length"), response.body), ("2", b"ok"))

    def test_the_answer_to_head_keeps_its_length_and_has_no_body(self):
        response = self.fetch(b"HTTP/1.1 200 OK\r\nContent-Length: 1234\r\n\r\n", "HEAD")
        self.assertEqual((response.headers.get("Content-Length"), response.body), ("1234", b""))

    def test_a_chunked_answer_to_head_has_no_body(self):
        response = self.fetch(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", "HEAD")
        self.assertEqual((response.status, response.body), (200, b""))

    def test_a_204_with_a_length_has_no_body(self):
        response = self.fetch(b"HTTP/1.1 204 No Content\r\nContent-Length: 5\r\n\r\n")
        self.assertEqual((response.status, response.body), (204, b""))

    def test_a_304_with_a_length_has_no_body(self):
        response = self.fetch(b"HTTP/1.1 304 Not Modified\r\nContent-Length: 5\r\n\r\n")
        self.assertEqual((response.status, response.body), (304, b""))

    def test_a_304_that_claims_chunks_has_no_body(self):
        response = self.fetch(b"HTTP/1.1 304 Not Modified\r\nTransfer-Encoding: chunked\r\n\r\n")
        self.assertEqual((response.status, response.body), (304, b""))

    def test_the_reason_phrase_may_be_empty(self):
        self.assertEqual(self.fetch(b"HTTP/1.1 200 \r\nContent-Length: 2\r\n\r\nok").body, b"ok")

    def test_the_space_before_an_empty_reason_phrase_may_be_missing(self):
        self.assertEqual(self.fetch(b"HTTP/1.1 200\r\nContent-Length: 2\r\n\r\nok").body, b"ok")

    def test_a_body_may_end_by_close(self):
        body = b"until close " * 20000
        self.assertTrue(self.fetch(b"HTTP/1.1 200 OK\r\n\r\n" + body, close=True).body == body)

    def test_a_backend_may_speak_http_1_0(self):
        self.assertEqual(self.fetch(b"HTTP/1.0 200 OK\r\n\r\nold", close=True).body, b"old")

    def test_a_backend_that_closes_does_not_close_the_client(self):
        response = self.fetch(
            b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok", close=True)
        self.assertIsNone(response.headers.get("Connection"))

    def test_chunks_with_extensions_arrive_whole(self):
        response = self.fetch(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: Chunked\r\n\r\n"
                              b'3;a=b\r\none\r\n00A;q="x;y"\r\n and other\r\n0;end\r\n\r\n')
        self.assertEqual(response.body, b"one and other")

    def test_a_response_may_come_one_byte_at_a_time(self):
        def dribble(request):
            for byte in (b"HTTP/1.1 103\r\n\r\nHTTP/1.1 200\r\nTransfer-Encoding: chunked\r\n\r\n"
                         b"2;x\r\nok\r\n0\r\nX-Sum: 1\r\n\r\n"):
                request.wire.send(bytes([byte]))
                self.proxy.admin_get("/healthz")  # lets the proxy run between two bytes
        self.serve_one(dribble)
        response = self.client().get()
        self.assertEqual((response.body, response.trailers.get("X-Sum")), (b"ok", "1"))


@over_http1_and_http2
class ForwardedFields(ProxyTest):
    CLAIMS = [("X-Forwarded-For", "192.0.2.1, 192.0.2.2"), ("X-Forwarded-Proto", "claimed"),
              ("x-forwarded-for", "192.0.2.3"), ("X-Forwarded-Host", "claimed.test")]

    def forwarded(self, headers, **settings):
        backend = self.serve_one(**settings)
        self.client(source="127.0.0.7").get("/", [("Host", "shop.test"), *headers])
        return [backend.requests[0].headers.get(f"X-Forwarded-{name}")
                for name in ("For", "Proto", "Host")]

    def test_they_describe_the_client(self):
        self.assertEqual(self.forwarded([]), ["127.0.0.7", self.scheme, "shop.test"])

    def test_by_default_a_clients_claims_are_replaced(self):
        self.assertEqual(self.forwarded(self.CLAIMS), ["127.0.0.7", self.scheme, "shop.test"])

    def test_the_claims_of_a_peer_just_outside_the_trusted_range_are_replaced(self):
        self.assertEqual(self.forwarded(self.CLAIMS, trusted_proxies=["127.0.0.4/31"]),
                         ["127.0.0.7", self.scheme, "shop.test"])

    def test_a_trusted_peers_claims_are_kept_and_extended(self):
        self.assertEqual(self.forwarded(self.CLAIMS, trusted_proxies=["127.0.0.6/31"]),
                         ["192.0.2.1, 192.0.2.2, 192.0.2.3, 127.0.0.7", "claimed", "claimed.test"])

    def test_what_a_trusted_peer_leaves_out_is_filled_in(self):
        self.assertEqual(self.forwarded([], trusted_proxies=["127.0.0.0/8"]),
                         ["127.0.0.7", self.scheme, "shop.test"])


class HopByHopFields(ProxyTest):
    def test_they_are_removed_with_those_that_connection_names(self):
        backend = self.serve_one()
        removed = [("X-Before", "1"), ("Connection", "x-before ,keep-alive"), ("Keep-Alive", "5"),
                   ("Connection", "X-AFTER"), ("Proxy-Connection", "keep-alive"), ("TE", "gzip"),
                   ("Upgrade", "websocket"), ("X-After", "2")]
        self.client().get("/", [*removed, ("X-Afterwards", "3")])
        for name, _ in removed:
            self.assertIsNone(backend.requests[0].headers.get(name), name)
        self.assertEqual(backend.requests[0].headers.get("X-Afterwards"), "3")

    def test_connection_cannot_remove_host_length_or_forwarded_fields(self):
        backend = self.serve_one(trusted_proxies=["127.0.0.1/32"])
        names = ["Host", "Content-Length", "X-Forwarded-For", "X-Forwarded-Proto",
                 "X-Forwarded-Host"]
        self.client().request("POST", "/", {"Connection": ", ".join(names),
                                            "X-Forwarded-For": "192.0.2.1"}, b"body")
        self.assertEqual([backend.requests[0].headers.get(name) for name in names],
                         ["localhost", "4", "192.0.2.1, 127.0.0.1", "http", "localhost"])

    def test_connection_cannot_remove_the_chunked_framing(self):
        self.serve_one(echo)
        stream = self.client().start("POST", "/", {"Connection": "Transfer-Encoding"}, True)
        stream.send(b"body")
        stream.finish()
        self.assertEqual(stream.response().body, b"body")
