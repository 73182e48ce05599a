"""Requests over Unix sockets, from clients and to backends."""

import os
import random
import socket
import subprocess

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.handlers import Gate, echo
from tests.support.http2_backend import Http2Backend
from tests.support.waiting import wait_until

APPLICATION = """
def application(environ, start_response):
    start_response("200 OK", [])
    return [environ["HTTP_X_FORWARDED_FOR"].encode(), b" ", environ["wsgi.input"].read()]
"""


class UnixSockets(ProxyTest):
    def setUp(self):
        super().setUp()
        self.path = self.directory / "lb.sock"
        self.front, self.back = f"unix:{self.path}", f"unix:{self.directory}/app.sock"
        self.proxy.settings["listeners"].append({"address": self.front})

    def test_large_bodies_pass_over_them_in_both_protocols(self):
        self.serve(pool([self.backend(echo, address=self.back)]))
        body = random.Random(1).randbytes(3 << 20)
        for protocol in ("http1", "http2"):
            if protocol == "http2":
                backend = self.backend(echo, Http2Backend, address=f"{self.back}2")
                self.change_pool(pool([backend], protocol=protocol))
            for client in (self.http1(self.front), self.http2_in_clear(self.front)):
                self.assertTrue(client.request("POST", body=body).body == body)

    def test_a_client_that_leaves_the_queue_reaches_no_backend(self):
        gate = Gate()
        backend = self.backend(gate.before_head)
        self.serve(pool([backend], max_in_flight=1), workers=1)
        first = self.client().start()
        backend.await_requests()
        wire = self.connect(self.front)
        wire.send(b"GET /leaver HTTP/1.1\r\nHost: a\r\n\r\n")
        self.proxy.await_metric("pool_queued", 1)
        wire.close()
        gate.open()
        self.assertEqual([first.response().status, self.client().get().status], [200, 200])
        self.assertEqual([each.target for each in backend.requests], ["/", "/"])

    def test_a_socket_that_is_not_there_is_passed_over(self):
        self.serve(pool([self.back, self.backend().entry(backup=True)]))
        self.assertEqual(self.client().request("POST", body=b"x").backend, "a")

    def test_a_peer_is_believed_only_if_unix_is_trusted(self):
        backend = self.serve_one(trusted_proxies=["127.0.0.1", "::/0"])
        for trusted, expected in (([], "unix"), (["unix"], "192.0.2.1")):
            if trusted:
                self.proxy.reload(trusted_proxies=trusted)
            self.http1(self.front).get("/", {"X-Forwarded-For": "192.0.2.1"})
            self.assertEqual(backend.requests[-1].headers.get("X-Forwarded-For").split(",")[0],
                             expected)

    def test_a_request_goes_on_past_a_passed_descriptor(self):
        self.serve_one()
        client = self.http1(self.front)
        client.get()
        socket.send_fds(client.wire.socket, [b"GET / HTTP/1.1\r\n"], [0])
        self.assertEqual(client.exchange(b"Host: a\r\n\r\n").status, 200)

    def test_curl_reaches_gunicorn(self):
        (self.directory / "shop.py").write_text(APPLICATION)
        gunicorn = self.enterContext(subprocess.Popen(
            ["gunicorn", "--chdir", self.directory, "--log-level=error", "--bind", self.back,
             "shop:application"]))
        self.addCleanup(gunicorn.terminate)
        self.serve(pool([self.back], ejection="off"))
        wait_until(lambda: os.path.exists(self.back[5:]) and self.client().get().status == 200,
                   "Gunicorn serves")
        self.assertEqual(programs.run("curl", "--disable", "--silent", "--noproxy", "*", "--data",
                                      "hi", "--unix-socket", self.path, "http://localhost/").stdout,
                         b"unix hi")
