"""Each way for a client to hold its connection, on each protocol, and the timeout that ends it."""

import contextlib
import select
import struct

from tests.support.case import ProxyTest, pool
from tests.support.handlers import by_target, flood, stay_silent
from tests.support.waiting import wait_until

PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
DATA, HEADERS, PRIORITY, SETTINGS, PING, WINDOW_UPDATE, CONTINUATION = 0, 1, 2, 4, 6, 8, 9
END_STREAM, END_HEADERS = 1, 4


def frame(kind, flags=0, stream=0, payload=b""):
    return struct.pack(">IBBI", len(payload), kind, flags, stream)[1:] + payload


def literals(fields):
    return b"".join(b"\0%c%s%c%s" % (len(name), name, len(value), value) for name, value in fields)


def http2_head(method, path, flags, *fields):
    return frame(HEADERS, flags, 1, literals(
        [(b":method", method), (b":scheme", b"http"), (b":authority", b"a"), (b":path", path),
         *fields]))


GREETING = PREFACE + frame(SETTINGS)
GET2 = GREETING + http2_head(b"GET", b"/", END_HEADERS | END_STREAM)
POST2 = GREETING + http2_head(b"POST", b"/silent", END_HEADERS)
CALL2 = GREETING + http2_head(b"POST", b"/silent", END_HEADERS,
                              (b"content-type", b"application/grpc"))
FLOOD2 = GREETING + http2_head(b"GET", b"/flood", END_HEADERS | END_STREAM)
CHATTER = (frame(PING, payload=bytes(8)) + frame(SETTINGS) + frame(PRIORITY, 0, 99, bytes(5))
           + frame(WINDOW_UPDATE, payload=b"\0\0\0\1") + frame(0xfa))
GET1 = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"
POST1 = b"POST /silent HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n"

# The protocol, what the client does, the timeout, what it sends first, and what it sends for ever.
TABLE = [
    ("http1", "says nothing", "request_head", b"", b""),
    ("http1", "trickles a head", "request_head", b"GET / HTTP/1.1\r\nX: ", b"x"),
    ("http1", "sends blank lines", "request_head", b"", b"\r\n"),
    ("http1", "idles", "keep_alive", GET1, b""),
    ("http1", "idles with blank lines", "keep_alive", GET1, b"\r\n"),
    ("http1", "sends no body", "stall", POST1 + b"\r\n", b""),
    ("http1", "poses as gRPC", "stall", POST1 + b"Content-Type: application/grpc\r\n\r\n", b""),
    ("http1", "does not read", "stall", b"GET /flood HTTP/1.1\r\nHost: a\r\n\r\n", b""),
    ("http2", "sends half a preface", "request_head", PREFACE[:18], b""),
    ("http2", "only greets", "request_head", GREETING, b""),
    ("http2", "only chatters", "request_head", GREETING, CHATTER),
    ("http2", "sends half a frame", "request_head", GET2[:-5], b""),
    ("http2", "never ends a head", "request_head", GREETING + http2_head(b"GET", b"/", 0), b""),
    ("http2", "trickles a head", "request_head",
     GREETING + http2_head(b"GET", b"/", 0) + frame(CONTINUATION, 0, 1, bytes(16000))[:9],
     literals([(b"x", b"y")])),
    ("http2", "idles", "keep_alive", GET2, b""),
    ("http2", "idles with chatter", "keep_alive", GET2, CHATTER),
    ("http2", "sends no body", "stall", POST2, CHATTER),
    ("http2", "sends empty frames", "stall", POST2, frame(DATA, 0, 1)),
    ("http2", "never ends its trailers", "request_head",
     POST2 + frame(HEADERS, END_STREAM, 1, literals([(b"x", b"y")])), b""),
    ("http2", "poses as gRPC", "stall", CALL2, CHATTER),
    ("http2", "opens no window", "stall", FLOOD2, CHATTER),
    ("tcp", "sends half a hello", "request_head", b"\x16\x03\x01\x02\x00\x01", b""),
    ("tls", "sends half a hello", "request_head", b"\x16\x03\x01\x02\x00\x01", b""),
    ("proxy", "trickles its header", "request_head", b"PROXY TCP4 ", b""),
]


class ClientTimeouts(ProxyTest):
    def serve_with(self, protocol, timeout, in_tls):
        """The timeout is short, as is the one that closes a connection once it has no request."""
        if in_tls or protocol == "tls":
            self.use_tls(self.certificate)
        listener = self.proxy.settings["listeners"][0]
        settings = {"timeouts": {"request_head": "10m", "stall": "10m", "keep_alive": "10m",
                                 **{name: "300ms" for name in (timeout, "keep_alive")}}}
        if protocol == "tcp":
            listener |= {"mode": "tcp", "name": "sni"}
            settings["routes"] = [{"listeners": ["sni"], "host": "a.test", "pool": "web"}]
        if protocol == "proxy":
            listener["proxy_protocol"] = True
            settings["trusted_proxies"] = ["127.0.0.1"]
        backend = self.backend(by_target({"/silent": stay_silent, "/flood": flood}))
        self.serve(pool([backend]), **settings)

    def check(self, protocol, timeout, opening, repeated, in_tls):
        self.serve_with(protocol, timeout, in_tls)
        alpn = "h2" if protocol == "http2" else "http/1.1"
        wire = self.connect(**({"tls": self.authority.client_context(alpn)} if in_tls else {}))
        wire.send(opening)
        name, labels = (("proxy_protocol_errors_total", {"reason": "late"}) if protocol == "proxy"
                        else ("timeouts_total", {"timeout": timeout}))

        def is_let_go():
            with contextlib.suppress(OSError):
                wire.send(repeated)
                # A client that has seen the end closes too; one that does not read is reset.
                if b"/flood" not in opening and select.select([wire.socket], [], [], 0)[0]:
                    wire.socket.settimeout(0.01)
                    if not wire.socket.recv(1 << 16):
                        wire.close()
            metrics = self.proxy.metrics()
            return metrics.value(name, **labels) and not metrics.value("client_connections")
        wait_until(is_let_go, f"{timeout} closes the connection")


def add_test(protocol, behaviour, timeout, opening, repeated, in_tls):
    name = f"test_{timeout}_ends_a_client_of_{protocol}{'_in_tls' * in_tls}_that_{behaviour}"
    setattr(ClientTimeouts, name.replace(" ", "_"),
            lambda self: self.check(protocol, timeout, opening, repeated, in_tls))


for row in TABLE:
    for tls in (False, True) if row[0].startswith("http") else (False,):
        add_test(*row, tls)
