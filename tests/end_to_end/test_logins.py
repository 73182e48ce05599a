"""NTLM and Negotiate, which log in a connection and not a request."""

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.waiting import wait_until


def remember_logins(request):
    """Answers with who is logged in on the connection."""
    if credentials := request.headers.get("Authorization"):
        request.wire.user = credentials.encode()
    request.respond(body=getattr(request.wire, "user", b"nobody"))


@over_http1_and_http2
class Logins(ProxyTest):
    def test_a_stranger_never_gets_the_connection(self):
        self.serve_one(remember_logins, workers=1)
        for credentials in ("NTLM abc", "ntlm abc", "Negotiate abc", "NEGOTIATE\tabc"):
            with self.subTest(credentials):
                user = self.client()
                user.get("/", {"Authorization": credentials})
                self.assertEqual(self.client().get().body, b"nobody")
                self.assertEqual(user.get().body, credentials.encode())
                user.close()
                self.assertEqual(self.client().get().body, b"nobody")

    def test_later_requests_follow_it_whatever_the_strategy_and_across_a_reload(self):
        backends = self.backends(3, remember_logins)
        self.serve(pool(backends, strategy="round_robin", timeouts={"pooled_idle": "0s"}))
        users = {name: self.client() for name in ("NTLM ann", "NTLM bob")}
        for name, client in users.items():
            client.get("/", {"Authorization": name})
        for strategy in ("random", "power_of_two"):
            self.change_pool(pool(backends[::-1], strategy=strategy))
            for name, client in users.items():
                self.assertEqual({client.request("POST", body=b"x").body for _ in range(10)},
                                 {name.encode()})

    def test_it_closes_with_its_client_or_when_its_backend_leaves(self):
        backend = self.backend(remember_logins)
        self.serve(pool([backend], timeouts={"pooled_idle": "5m"}))
        leaving, staying = self.client(), self.client()
        for client in (leaving, staying):
            client.get("/", {"Authorization": "NTLM abc"})
        leaving.close()
        wait_until(lambda: backend.open_connections == 1, "one connection is closed")
        self.change_pool(pool([self.backend()]))
        backend.await_no_connections()
        self.assertEqual(staying.get().body, b"b")

    def test_other_schemes_share_connections(self):
        backend = self.serve_one(workers=1)
        for credentials in ("Basic abc", "Bearer abc"):
            self.client().get("/", {"Authorization": credentials})
        self.assertEqual(backend.accepted, 1)
