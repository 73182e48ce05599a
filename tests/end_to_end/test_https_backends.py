"""TLS toward backends."""

import random
import socket
import ssl
import time

from tests.support.case import ProxyTest, pool
from tests.support.certificates import SECOND, Authority, openssl_settings
from tests.support.handlers import echo, switch_protocols, verbatim
from tests.support.load import statuses
from tests.support.waiting import wait_until


def tell_if_resumed(request):
    request.respond(body=b"resumed" if request.wire.socket.session_reused else b"full",
                    headers={"Connection": "close"})


class HttpsBackends(ProxyTest):
    def secure_backend(self, certificate, handler=echo, newest=ssl.TLSVersion.TLSv1_3):
        self.server_names = []
        context = certificate.server_context()
        context.maximum_version = newest
        context.sni_callback = lambda _socket, name, _context: self.server_names.append(name)
        return self.backend(handler, tls=context)

    def secure_pool(self, backend, tls=None, **options):
        return pool([backend.entry(address=f"https://{backend.address}")],
                    tls={"ca": str(self.authority.file)} if tls is None else tls,
                    timeouts={"connect": "30s", "pooled_idle": "5m"}, **options)

    def assert_rejected(self, certificate, tls=None):
        backend = self.secure_backend(certificate)
        self.serve(self.secure_pool(backend, tls))
        self.assertEqual(self.client().get().status, 502)
        self.assertEqual(backend.requests, [])
        self.proxy.await_metric("backend_failures_total", 1, reason="tls")
        self.proxy.await_log("(?i)certificate")

    def test_megabytes_pass_both_ways_and_the_connection_is_pooled(self):
        backend = self.secure_backend(self.certificate)
        self.serve(self.secure_pool(backend))
        client, body = self.client(), random.Random(1).randbytes(6 << 20)
        self.assertTrue(client.request("POST", body=body).body == body)
        self.assertEqual(statuses(client, 5), {200: 5})
        self.assertEqual(self.server_names, [None])  # RFC 6066 section 3: no IP address as a name

    def test_server_name_is_sent_and_verified(self):
        backend = self.secure_backend(self.authority.issue("app.internal"))
        self.serve(self.secure_pool(backend, {"ca": str(self.authority.file),
                                              "server_name": "app.internal"}))
        self.assertEqual(self.client().get().status, 200)
        self.assertEqual(self.server_names, ["app.internal"])

    def test_a_final_dot_is_neither_sent_nor_verified(self):
        backend = self.secure_backend(self.authority.issue("app.internal"))
        self.serve(self.secure_pool(backend, {"ca": str(self.authority.file),
                                              "server_name": "app.internal."}))
        self.assertEqual(self.client().get().status, 200)
        self.assertEqual(self.server_names, ["app.internal"])

    def test_new_connections_resume_a_session_of_the_same_name_and_trust(self):
        self.serve_one()
        client, ca = self.client(), {"ca": str(self.authority.file)}
        for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
            backend = self.secure_backend(self.certificate, tell_if_resumed, version)
            for tls in ({"verify": False}, ca, ca | {"server_name": "localhost"}):
                self.change_pool(self.secure_pool(backend, tls))
                self.assertEqual([client.get().body for _ in range(4)],
                                 [b"full"] + [b"resumed"] * 3, (version, tls))

    def test_no_session_outlives_the_backends_certificate(self):
        brief = self.authority.issue(days=4 * SECOND)
        self.serve(self.secure_pool(self.secure_backend(brief, tell_if_resumed)))
        client = self.client()
        self.assertEqual([client.get().body for _ in range(2)], [b"full", b"resumed"])
        wait_until(lambda: time.time() > brief.expiry + 1, "it has expired")
        self.assertEqual(client.get().status, 502)

    def test_the_systems_min_protocol_holds(self):
        self.proxy.environment = openssl_settings(self.directory, MinProtocol="TLSv1.3")
        backend = self.secure_backend(self.certificate, newest=ssl.TLSVersion.TLSv1_2)
        self.serve(self.secure_pool(backend))
        self.assertEqual(self.client().get().status, 502)
        self.proxy.await_log("protocol version")

    def test_a_check_of_a_plain_port_says_that_the_handshake_timed_out(self):
        silent = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        self.serve(pool([f"https://127.0.0.1:{silent.getsockname()[1]}"],
                        health_check={"timeout": "100ms"}))
        self.proxy.await_log("health check failed: the TLS handshake timed out")

    def test_so_does_a_request_in_either_protocol(self):
        silent = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        backends = [f"https://127.0.0.1:{silent.getsockname()[1]}"]
        protocols = ("http1", "http2")
        self.proxy.start(pools={each: pool(backends, protocol=each, timeouts={"connect": "200ms"})
                                for each in protocols},
                         routes=[{"path": f"/{each}", "pool": each} for each in protocols])
        for each in protocols:
            self.assertEqual(self.client().get(f"/{each}").status, 504)
            self.proxy.await_log(f"pool {each}: .*the TLS handshake timed out")

    def test_a_private_authority_is_not_trusted_by_default(self):
        self.assert_rejected(self.certificate, {})

    def test_a_certificate_of_another_authority_is_rejected(self):
        self.assert_rejected(Authority(self.directory, "stranger").issue())

    def test_a_certificate_for_another_address_is_rejected(self):
        self.assert_rejected(self.authority.issue("localhost", "127.0.0.2"))

    def test_a_certificate_for_another_name_is_rejected(self):
        self.assert_rejected(self.certificate,
                             {"ca": str(self.authority.file), "server_name": "app.internal"})

    def test_an_expired_certificate_is_rejected(self):
        self.assert_rejected(self.authority.issue(days=-1))

    def test_verification_can_be_turned_off_and_no_such_connection_outlives_that(self):
        backend = self.secure_backend(Authority(self.directory, "stranger").issue())
        self.serve(self.secure_pool(backend, {"verify": False}))
        client = self.client()
        self.assertEqual(client.get().status, 200)
        self.change_pool(self.secure_pool(backend))
        self.assertEqual(client.get().status, 502)

    def test_after_a_failed_handshake_a_post_goes_elsewhere(self):
        web = self.secure_pool(self.secure_backend(self.authority.issue(days=-1)))
        web["backends"].append(self.backend(echo).entry(backup=True))
        self.serve(web)
        self.assertEqual(self.client().request("POST", body=b"pay").body, b"pay")

    def test_health_checks_use_tls(self):
        backend = self.secure_backend(self.certificate)
        self.serve(self.secure_pool(backend, health_check={
            "path": "/health", "interval": "30ms", "timeout": "30s", "fall": 1}))
        self.assertEqual(backend.await_requests(3).target, "/health")
        self.assertEqual(self.proxy.states(), {"a": "up"})

    def test_an_idle_close_is_noticed(self):
        backend = self.secure_backend(self.certificate)
        self.serve(self.secure_pool(backend))
        client = self.client()
        client.get()
        backend.drop_connections()
        self.proxy.await_metric("backend_connections", 0)
        self.assertEqual(client.request("POST", body=b"pay").body, b"pay")

    def test_a_body_may_end_with_close_notify(self):
        def until_close(request):
            verbatim(b"HTTP/1.1 200 OK\r\n\r\nwhole")(request)
            request.wire.socket.unwrap().close()
        self.serve(self.secure_pool(self.secure_backend(self.certificate, until_close)))
        self.assertEqual(self.client().get().body, b"whole")

    def test_a_tunnel_works(self):
        self.serve(self.secure_pool(self.secure_backend(self.certificate, switch_protocols)))
        client = self.http1()
        self.assertEqual(client.upgrade().status, 101)
        client.wire.send(b"ping")
        self.assertEqual(client.wire.read_exactly(4), b"ping")
