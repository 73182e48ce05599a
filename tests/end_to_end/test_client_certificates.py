"""Certificates that clients show to the proxy, and that the proxy shows to backends."""

import contextlib
import shutil
import ssl

from tests.support.case import ProxyTest, pool
from tests.support.certificates import Authority
from tests.support.http1 import Http1Client
from tests.support.ports import free_address
from tests.support.waiting import wait_until
from tests.support.wire import Wire

VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


class FromClients(ProxyTest):
    def setUp(self):
        super().setUp()
        self.staff = Authority(self.directory, "staff")
        self.ca, self.open = self.directory / "clients.pem", free_address()
        shutil.copy(self.staff.file, self.ca)
        tls = {"certificates": [self.authority.issue("localhost", "other.test").entry()]}
        self.proxy.settings["listeners"] = [
            {"address": self.proxy.address, "tls": tls | {"client_ca": str(self.ca)}},
            {"address": self.open, "tls": tls}]
        self.served = self.serve_one()

    def context(self, version, certificate=None):
        context = self.authority.client_context()
        context.minimum_version = context.maximum_version = version
        return certificate.shown_by(context) if certificate else context

    def visit(self, context, address=None, name="localhost", after=None):
        """The session and whether it was resumed; None if the proxy would not serve."""
        plain = self.connect(address).socket
        with contextlib.suppress(ssl.SSLError, ConnectionError):
            with context.wrap_socket(plain, server_hostname=name, session=after) as secure:
                self.assertEqual(Http1Client(Wire(secure)).get().status, 200)
                return secure.session, secure.session_reused

    def test_only_a_valid_certificate_of_the_authority_is_served(self):
        team = Authority(self.directory, "team", parent=self.staff)
        for version in VERSIONS:
            for certificate in (None, self.authority.issue("eve"), self.staff.issue("al", days=-1)):
                self.assertIsNone(self.visit(self.context(version, certificate)))
            for certificate in (self.staff.issue("bo"), team.issue("cy")):
                self.assertTrue(self.visit(self.context(version, certificate)))
        self.assertEqual(len(self.served.requests), 4)

    def test_a_session_resumes_only_on_its_own_listener_and_under_its_own_name(self):
        for version in VERSIONS:
            stranger = self.context(version)
            self.assertIsNone(self.visit(stranger, after=self.visit(stranger, self.open)[0]))
            known = self.context(version, self.staff.issue("bo"))
            session = self.visit(known)[0]
            self.assertTrue(self.visit(known, after=session)[1])
            self.assertFalse(self.visit(known, name="other.test", after=session)[1])

    def test_a_changed_authority_is_followed_and_ends_the_old_ones_sessions(self):
        contexts = [self.context(version, self.staff.issue("bo")) for version in VERSIONS]
        sessions = [self.visit(context)[0] for context in contexts]
        successor = Authority(self.directory, "successor")
        shutil.copy(successor.file, self.ca)
        newcomer = self.context(VERSIONS[1], successor.issue("di"))
        self.proxy.await_log("authority .* reloaded")
        self.proxy.reload(limits={"connections": 100})  # every worker has the authority by then
        for context, session in zip(contexts, sessions):
            self.assertIsNone(self.visit(context, after=session))
        self.ca.write_text("garbage")
        self.proxy.await_log("authority .* not reloaded")
        self.assertTrue(self.visit(newcomer))


class ToBackends(ProxyTest):
    def test_the_pools_certificate_is_shown_to_backends_and_checks_and_is_renewed(self):
        context = self.certificate.server_context()
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.authority.file)
        backend = self.backend(lambda request: request.respond(
            body=request.wire.socket.getpeercert()["subject"][0][0][1].encode()), tls=context)
        mine = self.authority.issue("first")
        self.serve(pool([backend.entry(address=f"https://{backend.address}")],
                        tls={"ca": str(self.authority.file), **mine.entry()},
                        health_check={"timeout": "30s"}, timeouts={"connect": "30s"}))
        self.assertEqual(backend.await_requests().headers.get("User-Agent"),
                         "evenkeel-health-check")
        client = self.client()
        self.assertEqual(client.get().body, b"first")
        renewed = self.authority.issue("second", days=9)
        shutil.copy(renewed.cert, mine.cert)
        shutil.copy(renewed.key, mine.key)
        wait_until(lambda: client.get().body == b"second", "the new certificate is shown")
        self.assertEqual(self.proxy.metric("tls_certificate_expiry_timestamp_seconds"),
                         renewed.expiry)
