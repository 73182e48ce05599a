"""Certificates that clients show to the proxy, and that the proxy shows to backends."""

import contextlib
import shutil
import signal
import ssl
import time

from tests.support.case import ProxyTest, pool
from tests.support.certificates import SECOND, Authority
from tests.support.http1 import Http1Client
from tests.support.ports import free_address
from tests.support.waiting import wait_until
from tests.support.wire import Wire

VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


class ClientsTest(ProxyTest):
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

    def configure(self, **tls):
        self.proxy.settings["listeners"][0]["tls"] |= tls
        self.proxy.reload()

    def resumable(self, certificate):
        """For each version of TLS, a context and a session of it that has been resumed once."""
        pairs = []
        for version in VERSIONS:
            context = self.context(version, certificate)
            session, was_resumed = self.visit(context, after=self.visit(context)[0])
            self.assertTrue(was_resumed)
            pairs.append((context, session))
        return pairs

    def assert_refused(self, pairs):
        for context, session in pairs:
            self.assertIsNone(self.visit(context, after=session))
            self.assertIsNone(self.visit(context))

    def admits(self, certificate):
        verdicts = {bool(self.visit(self.context(version, certificate))) for version in VERSIONS}
        self.assertEqual(len(verdicts), 1)
        return verdicts.pop()


class FromClients(ClientsTest):
    def test_a_session_ends_when_its_certificate_or_its_intermediate_expires(self):
        team = Authority(self.directory, "team", parent=self.staff, days=4 * SECOND)
        brief = self.staff.issue("al", days=4 * SECOND)
        pairs = self.resumable(brief) + self.resumable(team.issue("cy"))
        wait_until(lambda: time.time() > brief.expiry + 1, "both have expired")
        self.assert_refused(pairs)

    def test_an_optional_certificate_must_be_valid_if_it_is_shown(self):
        self.configure(client_auth="optional")
        self.assertTrue(self.admits(self.staff.issue("bo")))
        self.assertFalse(self.admits(self.staff.issue("al", days=-1)))
        self.assertFalse(self.admits(self.authority.issue("eve")))
        anonymous = self.resumable(None)
        self.configure(client_auth="required")
        self.assert_refused(anonymous)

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


class Revocation(ClientsTest):
    def setUp(self):
        super().setUp()
        self.team = Authority(self.directory, "team", parent=self.staff)
        self.al, self.bo = self.staff.issue("al"), self.staff.issue("bo")
        self.cy = self.team.issue("cy")
        self.crl = self.directory / "clients.crl"
        self.crl.write_bytes(self.staff.crl())
        self.configure(client_crl=str(self.crl))

    def publish(self, lists, outcome="reloaded"):
        line = f"CRL {self.crl} {outcome}"
        before = self.proxy.log().count(line)
        self.crl.write_bytes(lists)
        wait_until(lambda: self.proxy.log().count(line) > before, f"the CRL is {outcome}")
        with self.proxy.reloading():  # every worker has it by then
            self.proxy.process.send_signal(signal.SIGHUP)

    def test_a_revoked_certificate_or_intermediate_is_refused_though_it_has_a_session(self):
        pairs = self.resumable(self.al) + self.resumable(self.cy)
        self.publish(self.staff.crl(self.al, self.team))
        self.assert_refused(pairs)
        self.assertTrue(self.admits(self.bo))
        self.proxy.await_log("certificate revoked")

    def test_an_intermediate_is_revoked_though_client_ca_holds_it(self):
        both = self.directory / "both.pem"
        both.write_bytes(self.team.file.read_bytes() + self.staff.file.read_bytes())
        self.configure(client_ca=str(both))
        self.assertTrue(self.admits(self.cy))
        self.publish(self.staff.crl(self.team))
        self.assertFalse(self.admits(self.cy))

    def test_every_list_of_a_file_applies_in_pem_and_in_der(self):
        for der in (False, True):
            self.publish(self.staff.crl(der=der) + self.team.crl(self.cy, der=der)
                         + self.staff.crl(self.al, der=der))
            self.assertEqual([self.admits(each) for each in (self.al, self.bo, self.cy)],
                             [False, True, False])

    def test_an_expired_list_still_applies_and_is_warned_of(self):
        self.publish(self.staff.crl(self.al, days=-1))
        self.assertEqual([self.admits(each) for each in (self.al, self.bo)], [False, True])
        self.proxy.await_log("CRL of CN=staff expired")

    def test_the_list_of_another_issuer_admits_nobody(self):
        self.publish(Authority(self.directory, "staff").crl())  # the same name, with another key
        self.assertFalse(self.admits(self.bo))
        self.proxy.await_log("no authority in client_ca signed")

    def test_the_last_good_file_outlasts_a_damaged_one(self):
        self.publish(self.staff.crl(self.al))
        pem, der = self.staff.crl(), self.staff.crl(der=True)
        for damaged in (b"garbage", pem + pem[:-40], der + der[:-9], pem + der):
            self.publish(damaged, "not reloaded")
            self.assertEqual([self.admits(each) for each in (self.al, self.bo)], [False, True])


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
