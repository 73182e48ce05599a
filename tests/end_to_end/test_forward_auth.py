"""`forward_auth`: a service decides who is let in."""

import shutil
import unittest

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, die, echo, never_finish, stay_silent, verbatim
from tests.support.passwords import add_user, login
from tests.support.ports import free_address


class ForwardAuthTest(ProxyTest):
    def start(self, service, **options):
        self.served = self.backend(echo)
        self.proxy.start(
            pools={"web": pool([self.served]), "sso": pool([service], **options)},
            routes=[{"path": "/open", "pool": "web"}, {"pool": "web", "forward_auth": {
                "pool": "sso", "path": "/oauth2/auth",
                "copy_headers": ["X-Auth-Request-User", "X-Role"]}}])
        return self.client()


@over_http1_and_http2
class ForwardAuth(ForwardAuthTest):
    def test_a_copied_header_may_be_an_x_forwarded_one_and_is_the_pools_key(self):
        service = self.backend(answer(200, b"", {"X-Forwarded-User": "ann"}))
        backends = self.backends(4)
        self.proxy.start(
            pools={"sso": pool([service]), "web": pool(backends, strategy={
                "type": "rendezvous", "key": "header:X-Forwarded-User"})},
            routes=[{"pool": "web", "forward_auth": {"pool": "sso", "path": "/auth",
                                                     "copy_headers": ["X-Forwarded-User"]}}])
        for number in range(12):
            self.client().get("/", {"X-Forwarded-User": f"forged{number}"})
        busiest = max(backends, key=lambda each: len(each.requests))
        self.assertEqual([each.headers.all("X-Forwarded-User") for each in busiest.requests],
                         [["ann"]] * 12)

    def test_a_2xx_admits_with_its_headers_and_cookies_and_without_the_clients_copies(self):
        service = self.backend(answer(202, b"ok", [("X-Auth-Request-User", "ann"), ("X-Other", "1"),
                                                   ("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]))
        response = self.start(service).request("POST", "/x/../a?b", {
            "Cookie": "s=1", "X-Auth-Request-User": "root", "X_Role": "root", "X-Role": "root",
            "X-Forwarded-Uri": "/open", "X-Forwarded-For": "10.0.0.1"}, b"body")
        self.assertEqual((response.body, response.headers.all("Set-Cookie")),
                         (b"body", ["a=1", "b=2"]))
        asked, = service.requests
        self.assertEqual((asked.method, asked.target, asked.body, asked.headers.get("Cookie")),
                         ("GET", "/oauth2/auth", b"", "s=1"))
        self.assertEqual([asked.headers.all(f"X-Forwarded-{each}")
                          for each in ("Method", "Proto", "Host", "Uri", "For")],
                         [["POST"], [self.scheme], ["localhost"], ["/a?b"], ["127.0.0.1"]])
        self.assertEqual([self.served.requests[0].headers.all(each) for each in (
            "X-Auth-Request-User", "X-Role", "X_Role", "X-Other")], [["ann"], [], [], []])
        self.assertEqual(self.proxy.metric("client_responses_total"), 1)

    def test_any_other_response_goes_to_the_client_whole(self):
        page = bytes(range(256)) * 4000
        service = self.backend(answer(302, page, {"Location": "/login"}))
        client = self.start(service)
        response = client.get()
        self.assertEqual((response.status, response.headers.get("Location")), (302, "/login"))
        self.assertTrue(response.body == page)
        service.handler = verbatim(b"HTTP/1.1 403 No\r\n\r\nkeep out", close=True)
        self.assertEqual(client.get().body, b"keep out")
        service.handler = answer(500, b"")
        self.assertEqual([client.get().status, client.request("HEAD").status], [500, 500])
        self.assertEqual(self.served.requests, [])


class Trouble(ForwardAuthTest):
    def test_no_response_admits_nobody(self):
        service = self.backend()
        client = self.start(service, timeouts={"response": "200ms"})
        for service.handler in (die, stay_silent, verbatim(b"nonsense\r\n\r\n")):
            self.assert_proxy_error(client.get(), 503, "auth_unavailable")
        service.stop()
        self.assert_proxy_error(client.get(), 503, "auth_unavailable")
        self.assertEqual(self.served.requests, [])

    def test_a_request_that_waits_holds_up_nobody_and_outlives_a_reload(self):
        gate = Gate()
        service = self.backend(gate.before_head)
        waiting, leaving = self.start(service).start(), self.client().start()
        service.await_requests(2)
        leaving.abort()
        self.assertEqual(self.client().get("/open").status, 200)
        self.proxy.reload(pools={"other": pool([])}, routes=[{"pool": "other"}])
        gate.open()
        self.assertEqual(waiting.response().status, 200)

    def test_a_body_that_never_ends_does_not_delay_an_admission(self):
        self.assertEqual(self.start(self.backend(never_finish)).get().status, 200)

    @unittest.skipUnless(shutil.which("oauth2-proxy"), "oauth2-proxy is not installed")
    def test_oauth2_proxy_decides(self):
        file, address, unused = self.directory / "users", free_address(), free_address()
        add_user(file, "ann", "right", "-B")
        self.enterContext(programs.serving(
            address, "oauth2-proxy", f"--http-address={address}", f"--htpasswd-file={file}",
            "--provider=oidc", "--skip-oidc-discovery", "--client-id=a", "--client-secret=b",
            *(f"--{each}-url=http://{unused}"
              for each in ("oidc-issuer", "login", "redeem", "oidc-jwks")),
            f"--cookie-secret={'c' * 32}", "--email-domain=*", "--set-xauthrequest"))
        client = self.start(address)
        self.assertEqual([client.get("/", login("ann", each)).status
                          for each in ("wrong", "right")],
                         [401, 200])
        self.assertEqual([each.headers.get("X-Auth-Request-User") for each in self.served.requests],
                         ["ann"])
