"""Responses whose Connection header is not a list of tokens."""

from tests.support.case import ProxyTest
from tests.support.handlers import verbatim


class SloppyConnectionHeader(ProxyTest):
    def test_the_response_is_passed_on_and_close_is_understood(self):
        backend = self.serve_one(workers=1)
        client = self.client()
        for line, is_reused in ((b"Connection: keep alive", True),
                                (b"Proxy-Connection: keep alive", True),
                                (b"Connection: Keep-Alive: timeout=5", True),
                                (b'Connection: "close"', False),
                                (b"Connection: keep-alive; timeout=5, close", False)):
            with self.subTest(line):
                backend.handler = verbatim(
                    b"HTTP/1.1 200 OK\r\n%s\r\nContent-Length: 2\r\n\r\nhi" % line)
                self.assertEqual([client.get().body for _ in range(2)], [b"hi"] * 2)
                self.assertEqual(backend.requests[-1].sequence > 1, is_reused)
