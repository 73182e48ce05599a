"""TLS toward clients."""

import contextlib
import ssl

from tests.support import programs
from tests.support.case import ProxyTest
from tests.support.certificates import SECOND, Authority, openssl_settings
from tests.support.handlers import echo, verbatim
from tests.support.http1 import Http1Client
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until
from tests.support.wire import Wire

VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


class Handshakes(ProxyTest):
    scheme = "https"

    def context(self, version):
        context = self.authority.client_context()
        context.minimum_version = context.maximum_version = version
        return context

    def test_both_versions_work_with_both_kinds_of_key(self):
        self.use_tls(self.certificate, self.authority.issue("rsa.test", use_rsa=True))
        backend = self.serve_one(echo)
        for version in VERSIONS:
            for name in ("localhost", "rsa.test"):
                client = self.http1(tls=self.context(version), server_name=name)
                self.assertEqual(client.request("POST", body=bytes(300000)).body, bytes(300000))
        self.assertEqual(backend.requests[0].headers.get("X-Forwarded-Proto"), "https")
        self.assertEqual(self.proxy.metric("tls_handshakes_total", result="full"), 4)

    def test_old_versions_and_ciphers_are_refused(self):
        self.use_tls(self.authority.issue(use_rsa=True))
        self.serve_one()
        for version, cipher in (("-tls1_1", "ALL"), ("-tls1_2", "AES128-GCM-SHA256"),
                                ("-tls1_2", "ECDHE-RSA-AES128-SHA")):
            programs.run("openssl", "s_client", "-connect", self.proxy.address, version,
                         "-cipher", f"{cipher}:@SECLEVEL=0", status=1)
        self.proxy.await_metric("tls_handshakes_total", 3, result="failed")

    def versions_spoken(self):
        spoken = []
        for version in VERSIONS:
            with contextlib.suppress(ssl.SSLError):
                spoken.append(self.connect(tls=self.context(version)).socket.version())
        return spoken

    def test_min_version_is_the_listeners_or_else_the_systems(self):
        self.proxy.environment = openssl_settings(self.directory, MinProtocol="TLSv1.3")
        self.serve_one()
        self.assertEqual(self.versions_spoken(), ["TLSv1.3"])
        for least, spoken in (("1.2", ["TLSv1.2", "TLSv1.3"]), ("1.3", ["TLSv1.3"])):
            self.proxy.settings["listeners"][0]["tls"]["min_version"] = least
            self.proxy.reload()
            self.assertEqual(self.versions_spoken(), spoken)

    def test_a_cipher_that_the_system_rules_out_is_not_used(self):
        self.proxy.environment = openssl_settings(
            self.directory, CipherString="DEFAULT:!AES128", Ciphersuites="TLS_AES_256_GCM_SHA384")
        self.serve_one()
        for version in VERSIONS:
            self.assertEqual(self.connect(tls=self.context(version)).socket.cipher()[2], 256)

    def serial_shown(self, name):
        context = self.authority.client_context()
        context.check_hostname = False
        with contextlib.suppress(ssl.SSLCertVerificationError):
            peer = self.connect(tls=context, server_name=name).socket
            return int(peer.getpeercert()["serialNumber"], 16)

    def test_a_valid_certificate_wins_over_an_expired_one(self):
        issue = self.authority.issue
        valid, wildcard = issue("a.test", use_rsa=True), issue("*.b.test")
        self.use_tls(issue("a.test", days=-1), valid, issue("www.b.test", days=-1), wildcard)
        self.serve_one()
        self.assertEqual([self.serial_shown(name) for name in (None, "a.test", "www.b.test")],
                         [valid.serial, valid.serial, wildcard.serial])
        self.proxy.await_log("CN=a.test expired")

    def test_the_next_certificate_takes_over_when_the_first_expires(self):
        brief, lasting = (self.authority.issue("a.test", days=days) for days in (4 * SECOND, 7))
        self.use_tls(brief, lasting)
        self.serve_one()
        self.assertEqual(self.serial_shown("a.test"), brief.serial)
        wait_until(lambda: self.serial_shown("a.test") == lasting.serial, "the next is served")

    def test_alpn_prefers_http2_and_falls_back_to_http1(self):
        self.serve_one()
        for offered, chosen in ((["http/1.1", "h2"], "h2"), (["http/1.1"], "http/1.1"), ([], None)):
            wire = self.connect(tls=self.authority.client_context(*offered))
            self.assertEqual(wire.socket.selected_alpn_protocol(), chosen)

    def test_sni_chooses_the_certificate_and_the_first_is_the_default(self):
        default, wildcard, exact = (self.authority.issue("default.test"),
                                    self.authority.issue("*.shop.test"),
                                    self.authority.issue("other.test", "www.shop.test"))
        self.use_tls(default, wildcard, exact)
        self.serve_one()
        context = self.authority.client_context("h2")
        context.check_hostname = False
        for name, expected in (("www.shop.test", exact), ("OTHER.test", exact), (None, default),
                               ("img.shop.test", wildcard), ("a.b.shop.test", default),
                               ("shop.test", default), ("unknown.test", default)):
            with self.subTest(name):
                peer = self.connect(tls=context, server_name=name).socket
                self.assertEqual(int(peer.getpeercert()["serialNumber"], 16), expected.serial)
                self.assertEqual(peer.selected_alpn_protocol(), "h2")

    def test_each_client_gets_the_kind_of_key_that_it_supports(self):
        self.use_tls(self.authority.issue("a.test", use_rsa=True), self.authority.issue("a.test"))
        self.serve_one()
        for name in (["-servername", "a.test"], ["-noservername"]):
            for options, kind in ((["-tls1_2", "-cipher", "aRSA"], b"RSA"),
                                  (["-tls1_2", "-cipher", "aECDSA"], b"ECDSA"),
                                  (["-tls1_3", "-sigalgs", "rsa_pss_rsae_sha256"], b"RSA"),
                                  (["-tls1_3"], b"ECDSA")):
                done = programs.run("openssl", "s_client", "-connect", self.proxy.address,
                                    *name, *options)
                self.assertRegex(done.stdout, b"(?i)Peer signature type: " + kind)

    def test_a_certificate_that_covers_the_name_serves_those_who_cannot_use_the_best(self):
        issue = self.authority.issue
        self.use_tls(issue("a.test"), issue("a.test", "b.test", use_rsa=True),
                     issue("a.x.test"), issue("*.x.test", use_rsa=True),
                     issue("a.y.test", use_rsa=True), issue("*.y.test"))
        self.serve_one()
        for name, best in ((["-noservername"], b"ECDSA"), (["-servername", "a.x.test"], b"ECDSA"),
                           (["-servername", "a.y.test"], b"RSA")):
            for options, kind in ((["-tls1_2", "-cipher", "aRSA"], b"RSA"),
                                  (["-tls1_2", "-cipher", "aECDSA"], b"ECDSA"),
                                  (["-tls1_3", "-sigalgs", "rsa_pss_rsae_sha256"], b"RSA"),
                                  (["-tls1_3", "-sigalgs", "ecdsa_secp256r1_sha256"], b"ECDSA"),
                                  (["-tls1_2"], best), (["-tls1_3"], best)):
                done = programs.run("openssl", "s_client", "-connect", self.proxy.address,
                                    *name, *options)
                self.assertRegex(done.stdout, b"(?i)Peer signature type: " + kind, (name, options))

    def test_strict_sni_fails_a_handshake_that_no_certificate_names(self):
        self.use_tls(self.authority.issue("a.test", "*.b.test"))
        self.proxy.settings["listeners"][0]["tls"]["strict_sni"] = True
        self.serve_one()
        for version in VERSIONS:
            context = self.context(version)
            context.check_hostname = False
            for name in ("A.test", "www.b.test"):
                self.assertEqual(self.http1(tls=context, server_name=name).get().status, 200)
            for name in ("b.test", "c.test", None):
                with self.assertRaisesRegex(ssl.SSLError, "unrecognized name"):
                    self.connect(tls=context, server_name=name)

    def test_a_tcp_listener_chooses_no_protocol_and_refuses_none(self):
        self.proxy.settings["listeners"][0] |= {"mode": "tcp", "pool": "web"}
        self.serve_one()
        for offered in (["h2", "http/1.1"], ["postgresql"]):
            wire = self.connect(tls=self.authority.client_context(*offered))
            self.assertIsNone(wire.socket.selected_alpn_protocol())

    def test_the_chain_is_sent(self):
        intermediate = Authority(self.directory, "intermediate", parent=self.authority)
        self.use_tls(intermediate.issue())
        self.serve_one()
        self.assertEqual(self.client().get().status, 200)

    def test_a_session_is_resumed_on_any_worker_and_after_a_reload(self):
        self.use_tls(self.authority.issue("default.test"), self.certificate)
        self.serve_one(workers=4)
        for version in VERSIONS:
            context = self.context(version)
            first = self.http1(tls=context)
            first.get()
            self.proxy.reload(limits={"connections": int(version)})
            for _ in range(10):
                resumed = context.wrap_socket(self.connect().socket, server_hostname="localhost",
                                              session=first.wire.socket.session)
                with resumed:
                    self.assertEqual(Http1Client(Wire(resumed)).get().status, 200)
                    self.assertTrue(resumed.session_reused, version)
        self.assertEqual(self.proxy.metric("tls_handshakes_total", result="resumed"), 20)

    def test_a_response_ended_by_close_is_whole_and_ends_with_close_notify(self):
        body = bytes(5 << 20)
        self.serve_one(verbatim(b"HTTP/1.1 200 OK\r\n\r\n" + body, close=True))
        context = self.authority.client_context()
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        client = self.http1(tls=context)
        client.wire.socket.suppress_ragged_eofs = False
        self.assertEqual(len(client.exchange(b"GET / HTTP/1.0\r\n\r\n").body), len(body))

    def test_requests_pipelined_in_one_record_are_all_answered(self):
        self.serve_one()
        client = self.http1(tls=self.authority.client_context())
        client.wire.send(b"GET / HTTP/1.1\r\nHost: a\r\nX-Pad: %s\r\n\r\n" % (b"x" * 900) * 50)
        self.assertEqual([client.read_response().status for _ in range(50)], [200] * 50)

    def test_plain_http_to_a_tls_port_gets_a_clear_answer(self):
        self.serve_one()
        response = self.http1().get()
        self.assert_proxy_error(response, 400, "plain_http")
        self.assertRegex(response.body, b"(?i)https|tls")


class Redirects(ProxyTest):
    def serve_redirect(self, redirect, *others):
        return self.serve_one(listeners=[
            {"address": self.proxy.address, "redirect_to_https": redirect}, *others])

    def location(self, host, target="/"):
        response = self.client().request("POST", target, {"Host": host}, b"body")
        self.assertEqual(response.status, 308)
        return response.headers.get("Location")

    def test_true_leads_to_the_tls_listener_with_the_target_as_sent(self):
        secure = free_address()
        backend = self.serve_redirect(
            True, {"address": secure, "tls": {"certificates": [self.certificate.entry()]}})
        self.assertEqual(self.location("shop.test:8080", "//a%2Fb?c=d"),
                         f"https://shop.test:{split_address(secure)[1]}//a%2Fb?c=d")
        self.assertEqual(backend.accepted, 0)
        self.assertEqual(self.http2(secure).get().status, 200)

    def test_port_443_is_left_out(self):
        self.serve_redirect(True)
        self.assertEqual(self.location("shop.test:80"), "https://shop.test/")

    def test_a_port_can_be_named(self):
        self.serve_redirect(8443)
        self.assertEqual(self.location("[::1]:80"), "https://[::1]:8443/")

    def test_a_request_with_no_host_cannot_be_redirected(self):
        self.serve_redirect(True)
        self.assertEqual(self.http1().exchange(b"GET / HTTP/1.0\r\n\r\n").status, 400)
