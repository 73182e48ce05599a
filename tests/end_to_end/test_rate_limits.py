"""`rate_limit`: exact across workers, and kept through reloads."""

import collections
import concurrent.futures

from tests.support.case import ProxyTest, pool
from tests.support.load import Saturation, fast_backends, statuses
from tests.support.waiting import wait_until


def limited(requests, per="1d", **options):
    return {"path": "/", "rate_limit": {"requests": requests, "per": per, **options}, "pool": "web"}


class RateLimits(ProxyTest):
    def test_workers_together_let_exactly_the_burst_through(self):
        backend = self.serve_one(routes=[limited(1, burst=100)])
        clients = [self.client() for _ in range(8)]
        with concurrent.futures.ThreadPoolExecutor(8) as threads:
            counts = sum(threads.map(statuses, clients, [25] * 8), collections.Counter())
        self.assertEqual((counts, len(backend.requests)), ({200: 100, 429: 100}, 100))
        refusal = self.client().get()
        self.assert_proxy_error(refusal, 429, "rate_limited")
        self.assertAlmostEqual(int(refusal.headers.get("Retry-After")), 86400, delta=300)

    def test_each_key_has_its_own_count_and_those_with_none_share_one(self):
        self.serve_one(routes=[limited(1, key="header:X-User")])
        client = self.client()
        self.assertEqual([client.get("/", {"X-User": user} if user else {}).status
                          for user in ("a", "b", "a", "", "")], [200, 200, 429, 200, 429])

    def test_a_key_has_one_count_however_it_is_spelt(self):
        self.serve_one(routes=[limited(1, key="query:k"), limited(1, key="uri") | {"path": "/u"},
                               limited(1, key="cookie:k") | {"path": "/c"}])
        client = self.client()
        expected = {"/?k=a": 200, "/?k=%61": 429, "/?%6b=a": 429, "/?k=a&k=b": 429, "/?k=b": 200,
                    "/u?a": 200, "//%75?%61": 429, "/u?b": 200}
        self.assertEqual({each: client.get(each).status for each in expected}, expected)
        self.assertEqual([client.get("/c", {"Cookie": each}).status
                          for each in ("k=a", 'k="a"', "k=%61", "k=b")], [200, 429, 429, 200])

    def test_ipv6_clients_of_one_prefix_share_a_count_and_ipv4_clients_do_not(self):
        self.serve_one(routes=[limited(1, key="client_ip", ipv6_prefix=60)],
                       trusted_proxies=["127.0.0.1"])
        client = self.client()
        expected = {"2001:db8::1": 200, "2001:db8:0:f::2": 429, "2001:db8:0:10::1": 200,
                    "192.0.2.1": 200, "192.0.2.2": 200, "::ffff:192.0.2.2": 429}
        self.assertEqual({each: client.get("/", {"X-Forwarded-For": each}).status
                          for each in expected}, expected)

    def test_room_comes_back_with_time(self):
        self.serve_one(routes=[limited(1, "100ms")])
        client = self.client()
        refusal = wait_until(lambda: (got := client.get()).status == 429 and got, "one is refused")
        self.assertEqual(refusal.headers.get("Retry-After"), "1")
        wait_until(lambda: client.get().status == 200, "one is served again")

    def test_a_count_outlives_a_reload_that_moves_its_route_or_changes_its_rate(self):
        self.serve_one(routes=[limited(3)])
        self.assertEqual(statuses(self.client(), 4), {200: 3, 429: 1})
        self.proxy.reload(routes=[limited(1) | {"path": "/other"}, limited(3)])
        self.assertEqual([self.client().get(each).status for each in ("/", "/other")], [429, 200])
        self.proxy.reload(routes=[limited(5)])
        self.assertEqual(statuses(self.client(), 4), {200: 2, 429: 2})

    def test_it_is_exact_under_saturating_load_and_reloads(self):
        with fast_backends(self.directory) as addresses:
            self.serve(pool(addresses), routes=[limited(1, burst=1000)])
            with Saturation(self.proxy, may_fail=True):
                for size in range(1, 4):
                    self.proxy.reload(limits={"body_bytes": size})
                wait_until(lambda: self.proxy.metric("proxy_errors_total", reason="rate_limited"),
                           "the burst is spent")
            self.proxy.await_metric("backend_requests_total", 1000)
