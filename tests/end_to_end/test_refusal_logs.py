"""What the logs say of requests that are refused or cut."""

import json

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import never_finish, verbatim
from tests.support.http2 import StreamReset
from tests.support.waiting import wait_until


class LogTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.file = self.directory / "access.log"
        self.proxy.settings |= {"access_log": {"path": str(self.file)},
                                "limits": {"header_bytes": 2048}}

    def assert_logged(self, **expected):
        def entries():
            return [json.loads(line) for line in self.file.read_text().split("\n")[:-1]]
        wait_until(lambda: any(expected.items() <= each.items() for each in entries()),
                   f"{expected} is logged")


@over_http1_and_http2
class Refusals(LogTest):
    def test_a_head_that_is_too_large_is_logged_with_all_that_came_of_it(self):
        self.serve_one()
        self.client().request("DELETE", "/big", {"User-Agent": "me", "X-Big": "a" * 3000})
        self.assert_logged(status=431, method="DELETE", target="/big", host="localhost",
                           user_agent="me", error="head_too_large")

    def test_a_stream_that_shutdown_cuts_has_a_reason_of_its_own(self):
        self.serve_one(never_finish, timeouts={"shutdown": "50ms"})
        self.client().start().head()
        self.proxy.stop()
        self.assert_logged(status=200, error="shutdown")


class Malformed(LogTest):
    def test_a_request_is_logged_with_its_method_and_target(self):
        self.serve_one()
        for target, rest in (("/a", "No colon"), ("/b", "Host: again"), ("/c d", "X: y")):
            self.http1().exchange(f"PUT {target} HTTP/1.1\r\nHost: h\r\n{rest}\r\n\r\n".encode())
            self.assert_logged(status=400, method="PUT", target=target, protocol="HTTP/1.1",
                               host="h", error="bad_request")

    def test_an_http2_stream_that_is_reset_for_a_field_is_logged_and_counted(self):
        self.serve_one()
        with self.assertRaises(StreamReset):
            self.http2_in_clear().get("/forbidden", {"Connection": "close"})
        self.assert_logged(status=400, method="GET", target="/forbidden", protocol="HTTP/2.0")
        self.proxy.await_metric("proxy_errors_total", 1, reason="bad_request")

    def test_the_log_shows_what_is_wrong_with_a_response(self):
        ok = b"HTTP/1.1 200 OK\r\n"
        cases = {
            r'malformed status line: "SSH-2.0"': b"SSH-2.0\r\n",
            r'malformed line: "X: \\x00\\x1b\\xff"': ok + b"A: b\r\nX: \0\x1b\xff\r\n\r\n",
            r'ambiguous.*"Content-Length: 2"': ok + b"Content-Length: 1\r\nContent-Length: 2\n\n",
            r"head is over limits.header_bytes": ok + b"X: " + b"a" * 3000 + b"\r\n\r\n"}
        self.serve(pool([self.backend(verbatim(each)) for each in cases.values()],
                        strategy="round_robin", ejection="off"))
        for _ in cases:
            self.assertEqual(self.client().get().status, 502)
        for expected in cases:
            self.proxy.await_log(expected)
