"""`protocol: http2` before real servers. In each scene a well-behaved client loses nothing."""

import contextlib

from tests.support import http2_servers, programs
from tests.support.case import ProxyTest, pool
from tests.support.waiting import wait_until


class Scenes:
    @classmethod
    def setUpClass(cls):
        cls.address = cls.enterClassContext(cls.server())

    def serve_server(self, backends=1, **options):
        entries = [{"name": f"b{number}", "address": self.address} for number in range(backends)]
        self.serve(pool(entries, protocol="http2", **options), workers=1)

    def await_in_flight(self, count):
        wait_until(lambda: self.proxy.metric("backend_in_flight") >= count, "they are under way")

    @contextlib.contextmanager
    def innocent_post(self, client=None):
        """A POST, which cannot be retried, is half sent throughout the block."""
        self.assertEqual(self.http1().get().status, 200)
        sent = self.proxy.metric("backend_sent_bytes_total")
        post = (client or self.http1()).upload(4000, "POST")
        post.send(bytes(2000))
        wait_until(lambda: self.proxy.metric("backend_sent_bytes_total") > sent, "it has left")
        yield
        self.assertEqual(self.http1().request("POST", body=b"second").body, b"6")
        post.send(bytes(2000))
        post.finish()
        self.assertEqual(post.response().body, b"4000")
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def h2load(self, path, *options):
        report = programs.run("h2load", "-n600", "-c1", "-m8", *options,
                              f"http://{self.proxy.address}{path}").stdout
        self.assertIn(b"600 succeeded", report)
        self.assertIn(b"600 2xx", report)

    def test_a_large_head_fails_alone_even_among_its_own_clients_requests(self):
        self.serve_server()
        client = self.http2_in_clear()
        with self.innocent_post(), self.innocent_post(client):
            for size in (9000, 20000, 50000) * 3:
                status = client.get("/", {"Cookie": "a=" + "a" * size}).status
            self.assertGreaterEqual(status, 400)
            client.get("/", [(f"x-{number}", "1") for number in range(400)])

    def test_clients_that_leave_in_mid_request_fail_nobody(self):
        self.serve_server()
        with self.innocent_post():
            for _ in range(150):
                stream = self.http1().start("GET", "/events/200")
                stream.read(5)
                stream.abort()

    def test_a_client_that_cancels_many_streams_fails_nobody(self):
        self.serve_server()
        with self.innocent_post():
            client = self.http2_in_clear()
            streams = [client.start("GET", "/events/1000") for _ in range(50)]
            for stream in streams:
                stream.read(5)
            for stream in streams:
                stream.abort()
            client.ping()

    def test_hedges_cost_their_own_client_nothing(self):
        self.serve_server(2, hedge={"after": "10ms", "budget": 1})
        client = self.http2_in_clear()
        with self.innocent_post(), self.innocent_post(client):
            for _ in range(3):
                streams = [client.start("GET", "/late/300") for _ in range(20)]
                self.assertEqual({each.response().status for each in streams}, {200})
        self.assertGreater(self.proxy.metric("pool_hedges_total"), 10)

    def test_an_unread_upload_delays_nobody(self):
        self.serve_server()
        with self.innocent_post():
            client = self.http2_in_clear()
            unread = client.upload(1 << 20, "POST", "/late/100000")
            unread.send(bytes(100000))
            wait_until(lambda: self.proxy.metric("backend_sent_bytes_total") > 65000, "it is sent")
            self.assertEqual(client.request("POST", body=b"own").body, b"3")

    def test_a_body_in_tiny_pieces_is_not_held_against_the_next_client(self):
        self.serve_server()
        for _ in range(4):
            self.http1().get()
            sent = self.proxy.metric("backend_sent_bytes_total")
            post = self.http1().upload(6, "POST")
            post.send(b"abc")
            wait_until(lambda: self.proxy.metric("backend_sent_bytes_total") > sent, "it left")
            post.send(b"def")
            self.assertEqual(post.response().body, b"6")

    def test_many_ordinary_uploads_and_downloads_trip_no_limit(self):
        self.serve_server()
        (upload := self.directory / "upload").write_bytes(bytes(200000))
        with self.innocent_post():
            self.h2load("/", "--data", upload)
            for path in ("/counted/200000", "/streamed/20000", "/streamed/200000"):
                self.h2load(path)


class Tomcat(Scenes, ProxyTest):
    server = staticmethod(http2_servers.tomcat)


class Jetty(Scenes, ProxyTest):
    server = staticmethod(http2_servers.jetty)


class Nginx(Scenes, ProxyTest):
    server = staticmethod(http2_servers.nginx)
