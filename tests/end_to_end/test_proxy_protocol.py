"""The PROXY protocol, in and out."""

import socket

from tests.support import programs
from tests.support.backend import Backend, RawBackend
from tests.support.case import ProxyTest, pool
from tests.support.http2_backend import Call, Http2Backend
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until

SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
TEXT = b"PROXY TCP4 192.0.2.1 192.0.2.9 4000 443\r\n"


def binary(source="192.0.2.1", destination="192.0.2.9", extensions=b"", command=0x21):
    family, code = (socket.AF_INET6, 0x21) if ":" in source else (socket.AF_INET, 0x11)
    body = (socket.inet_pton(family, source) + socket.inet_pton(family, destination)
            + b"\x0f\xa0\x01\xbb" + extensions)
    return SIGNATURE + bytes([command, code]) + len(body).to_bytes(2, "big") + body


def not_tcp(transport, size):
    return SIGNATURE + bytes([0x21, transport, 0, size]) + bytes(size)


class AfterHeader:
    """A backend that first reads a line of version 1 from each connection."""

    def converse(self, wire, connection):
        wire.header = wire.read_line()
        super().converse(wire, connection)


class Http1AfterHeader(AfterHeader, Backend):
    pass


class Http2AfterHeader(AfterHeader, Http2Backend):
    pass


class ProxyProtocolTest(ProxyTest):
    def expect_headers(self, **listener):
        self.proxy.settings["listeners"][0] |= {"proxy_protocol": True, **listener}
        self.proxy.settings["trusted_proxies"] = ["127.0.0.1"]


class In(ProxyProtocolTest):
    def setUp(self):
        super().setUp()
        self.expect_headers()

    def test_the_header_names_the_client(self):
        backend = self.serve_one()
        for header, client in (
                (TEXT, "192.0.2.1"), (b"PROXY TCP6 2001:db8::1 ::1 1 2\r\n", "2001:db8::1"),
                (b"PROXY UNKNOWN anything\r\n", "127.0.0.1"), (binary(), "192.0.2.1"),
                (binary("2001:db8::1", "::1"), "2001:db8::1"), (binary(command=0x20), "127.0.0.1"),
                (not_tcp(0x12, 12), "127.0.0.1"), (not_tcp(0x31, 216), "127.0.0.1"),
                (binary(extensions=b"\xea\x00\x02hi\x04\x9c\x40" + bytes(40000)), "192.0.2.1")):
            for connect in (self.http1, self.http2_in_clear):
                with self.subTest(header[:40]):
                    self.assertEqual(connect(preamble=header).get().status, 200)
                    self.assertEqual(backend.requests[-1].headers.get("X-Forwarded-For"), client)

    def test_that_client_is_not_trusted_as_its_proxy_is(self):
        backend = self.serve_one()
        self.http1(preamble=TEXT).get("/", {"X-Forwarded-For": "203.0.113.7"})
        self.assertEqual(backend.requests[0].headers.get("X-Forwarded-For"), "192.0.2.1")

    def test_it_may_come_in_pieces_and_with_a_handshake_at_its_heels(self):
        self.use_tls(self.certificate)
        self.serve_one()
        wire = self.connect()
        for byte in binary():
            wire.send(bytes([byte]))
        wire.socket = self.authority.client_context().wrap_socket(wire.socket, False, True, True,
                                                                  "localhost")
        wire.send(b"GET / HTTP/1.0\r\n\r\n")
        self.assertIn(b" 200 ", wire.read_to_end())

    def test_a_bad_one_closes_the_connection_is_counted_and_reaches_no_backend(self):
        backend = self.serve_one(timeouts={"request_head": "1s"})
        request = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"
        cases = {"missing": [request], "late": [b"", TEXT[:9]], "malformed": [
            each + request for each in (
                TEXT.replace(b"\r", b""), TEXT.replace(b"4000", b"70000"), b"PROXY " + bytes(200),
                TEXT.replace(b"TCP4", b"TCP6"), binary(command=0x11), binary(extensions=b"\4\0\1"),
                binary(extensions=b"\3\0\4bad!"), not_tcp(0x12, 11), not_tcp(0x22, 35),
                not_tcp(0x31, 215))]}
        wires = [self.connect(preamble=each) for sent in cases.values() for each in sent]
        for wire in [*wires, self.connect(source="127.0.0.2", preamble=TEXT + request)]:
            self.assert_closed(wire)
        for reason, sent in (cases | {"untrusted": [TEXT]}).items():
            self.proxy.await_metric("proxy_protocol_errors_total", len(sent), reason=reason)
        self.assertEqual(backend.accepted, 0)


class Out(ProxyProtocolTest):
    def test_each_version_says_what_the_listener_was_told(self):
        self.expect_headers(mode="tcp", pool="web")
        mirror = self.backend(lambda wire: wire.send(wire.read_to_end()), RawBackend)
        self.serve(pool([mirror], proxy_protocol="v1"))
        six, to_any = binary("2001:db8::1", "::1"), binary("::1", "::")
        for version, pairs in (
                ("v1", [(binary(), TEXT), (six, b"PROXY TCP6 2001:db8::1 ::1 4000 443\r\n")]),
                ("v2", [(TEXT, binary()), (six, six), (to_any, to_any)])):
            self.proxy.reload(pools={"web": pool([mirror], proxy_protocol=version)}, workers=2,
                              limits={"connections": 100})
            for given, expected in pairs:
                wire = self.connect(preamble=given + b"data")
                wire.half_close()
                self.assertEqual(wire.read_to_end(), expected + b"data")

    def assert_connections_are_not_shared(self, backend, wire_of, **options):
        self.serve(pool([backend], proxy_protocol="v1", timeouts={"pooled_idle": "5m"}, **options),
                   workers=1)
        clients = [self.http1(source=f"127.0.0.{last}") for last in (2, 3)]
        for client in clients * 2:
            client.get()
            source, port = client.wire.socket.getsockname()
            self.assertEqual(wire_of(backend.requests[-1]).header, f"PROXY TCP4 {source} 127.0.0.1 "
                             f"{port} {split_address(self.proxy.address)[1]}")
        self.assertEqual(backend.accepted, 2)
        clients[0].close()
        wait_until(lambda: backend.open_connections == 1, "its backend connection is closed")

    def test_an_http1_connection_serves_one_client_alone(self):
        self.assert_connections_are_not_shared(self.backend(kind=Http1AfterHeader),
                                               lambda request: request.wire)

    def test_so_does_an_http2_one(self):
        self.assert_connections_are_not_shared(self.backend(Call.respond, Http2AfterHeader),
                                               lambda call: call.link.wire, protocol="http2")


class Haproxy(ProxyProtocolTest):
    def test_a_clients_address_passes_through_one_on_each_side(self):
        self.expect_headers()
        before_v1, before_v2, after = free_address(), free_address(), free_address()
        pem = self.directory / "site.pem"
        pem.write_bytes(self.certificate.cert.read_bytes() + self.certificate.key.read_bytes())
        file = self.directory / "haproxy.cfg"
        file.write_text(f"""
            global
              maxconn 100
            defaults
              timeout connect 30s
              timeout client 30s
              timeout server 30s
            listen v1
              bind {before_v1}
              server evenkeel {self.proxy.address} send-proxy
            listen v2
              bind {before_v2}
              unique-id-format %ci
              server evenkeel {self.proxy.address} send-proxy-v2 proxy-v2-options crc32c,unique-id
            frontend after
              mode http
              bind {after} accept-proxy ssl crt {pem}
              http-request return status 200 content-type text/plain lf-string "%ci to %fp"
            \n""")
        self.enterContext(programs.serving(after, "haproxy", "-db", "-f", file))
        self.serve(pool([]))
        for version in ("v1", "v2"):
            self.change_pool(pool([f"https://{after}"], proxy_protocol=version,
                                  tls={"ca": str(self.authority.file)}))
            for before in (before_v1, before_v2):
                self.assertEqual(self.http1(before, source="127.0.0.7").get().body.decode(),
                                 f"127.0.0.7 to {split_address(before)[1]}")
