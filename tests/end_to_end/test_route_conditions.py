"""Which route a request takes: by listener, exact path, pattern and conditions."""

import collections

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.ports import free_address


def numbered(*routes):
    """Each answers with its own number."""
    return [route | {"respond": {"body": str(number)}} for number, route in enumerate(routes)]


def number_of(response):
    return int(response.body) if response.status == 200 else None


@over_http1_and_http2
class Precedence(ProxyTest):
    def taken(self, targets, headers=(), method="GET"):
        client = self.client()
        return [number_of(client.request(method, target, headers)) for target in targets]

    def test_an_exact_path_beats_patterns_in_their_order_which_beat_prefixes(self):
        # Many patterns are tried as a set, and few one by one.
        for padding in (0, 20):
            routes = numbered({"path_prefix": "/u"}, {"path_regex": r"^/u/\d+$"},
                              {"path_regex": r"\d$", "methods": ["GET"]}, {"path": "/u/1"},
                              *({"path_regex": f"^/unused{each}$"} for each in range(padding)))
            (self.proxy.reload if padding else self.proxy.start)(routes=routes)
            self.assertEqual(self.taken(["/u/1?x", "//u/%31", "/u/1/", "/u/12", "/u/x2", "/x"]),
                             [3, 3, 0, 1, 2, None])

    def test_the_host_decides_first_and_a_route_may_have_several(self):
        self.proxy.start(routes=numbered({"path": "/a", "methods": "GET"},
                                         {"host": ["a.test", "*.b.test"]}))
        self.assertEqual([self.taken(["/a"], {"Host": host})[0]
                          for host in ("A.test:1", "x.b.test", "b.test")], [1, 1, 0])

    def test_more_conditions_win_and_then_the_order_of_the_file(self):
        self.proxy.start(routes=numbered(
            {}, {"headers": {"X-A": ["1", "2"]}}, {"methods": ["post"]},
            {"methods": ["POST"], "headers": {"x-b": 1}}, {"path_prefix": "/p", "methods": "PUT"}))
        self.assertEqual([self.taken(["/p"], headers, method)[0] for method, headers in [
            ("GET", {}), ("GET", {"x-a": "2"}), ("GET", {"X-A": "12"}), ("POST", {}),
            ("POST", {"X-A": "1"}), ("POST", {"X-A": "1", "X-B": "1"}), ("PUT", {"X-A": "1"}),
            ("GET", [("X-A", "0"), ("X-A", "1")])]], [0, 1, 0, 2, 1, 3, 4, 1])

    def test_only_a_trusted_proxy_says_who_the_client_is(self):
        self.proxy.start(routes=numbered({"client_ips": ["10.0.0.0/8", "fd00::/8"]},
                                         {"headers": {"X-Forwarded-Proto": "https"}}, {}))
        claims = [{"X-Forwarded-For": each} for each in ("10.1.2.3", "fd00::1", "10.0.0.1, 8.0.0.8")
                  ] + [{"X-Forwarded-Proto": "https"}]
        self.assertEqual([self.taken(["/"], claim)[0] for claim in claims], [2, 2, 2, 2])
        self.proxy.reload(trusted_proxies=["127.0.0.0/8"])
        self.assertEqual([self.taken(["/"], claim)[0] for claim in claims], [0, 0, 2, 1])


class Listeners(ProxyTest):
    def test_its_own_routes_come_first_then_its_pool_or_redirect_then_the_rest(self):
        addresses = [self.proxy.address, free_address(), free_address()]
        self.serve_one(listeners=[
            {"address": addresses[0], "name": "open"},
            {"address": addresses[1], "name": "pooled", "pool": "web"},
            {"address": addresses[2], "name": "plain", "redirect_to_https": True}],
            routes=numbered({"listeners": ["open", "pooled", "plain"], "path_prefix": "/own"},
                            {"host": "localhost", "path": "/own/x"}, {}))
        answers = [[self.http1(address).get(target) for target in ("/own/x", "/")]
                   for address in addresses]
        self.assertEqual([own.body for own, _ in answers], [b"0"] * 3)
        self.assertEqual([(rest.status, rest.body[:1]) for _, rest in answers],
                         [(200, b"2"), (200, b"a"), (308, b"3")])

    def test_an_open_connection_follows_its_listeners_new_pool(self):
        def listening(name):
            return [{"address": self.proxy.address, "pool": name}]
        self.proxy.start(pools={each.name: pool([each]) for each in self.backends(2)},
                         listeners=listening("a"))
        client = self.client()
        self.assertEqual(client.get().backend, "a")
        self.proxy.reload(listeners=listening("b"))
        self.assertEqual(client.get().backend, "b")

    def test_what_reached_a_trusted_proxy_over_https_is_not_redirected(self):
        self.serve_one(listeners=[{"address": self.proxy.address, "redirect_to_https": True}])
        https = {"X-Forwarded-Proto": "https"}
        self.assertEqual(self.client().get("/", https).status, 308)
        self.proxy.reload(trusted_proxies=["127.0.0.0/8"])
        self.assertEqual([self.client().get("/", each).status for each in (https, {})], [200, 308])

    def test_an_upgrade_can_have_a_route_of_its_own(self):
        self.proxy.start(routes=numbered({}, {"headers": {"Upgrade": "websocket"}}))
        upgrade = {"Connection": "Upgrade", "Upgrade": "WebSocket"}
        self.assertEqual([self.client().get("/", each).body for each in ({}, upgrade)],
                         [b"0", b"1"])


class Splits(ProxyTest):
    def split(self, **weights):
        return [{"pools": weights, "split_by": "header:X-User"}]

    def sides(self):
        client = self.client()
        return [client.get("/", {"X-User": str(user)}).backend for user in range(300)]

    def test_growing_a_canary_moves_nobody_back_in_whatever_order_it_is_written(self):
        self.proxy.start(pools={each.name: pool([each]) for each in self.backends(3)},
                         routes=self.split(a=45, b=10, c=45))
        before = self.sides()
        self.proxy.reload(routes=self.split(c=30, a=30, b=40))
        after = self.sides()
        self.assertEqual({new for old, new in zip(before, after) if old != new}, {"b"})
        self.assertAlmostEqual(before.count("b"), 30, delta=15)
        self.assertAlmostEqual(after.count("b"), 120, delta=25)

    def test_requests_with_no_key_are_split_at_random_and_a_weight_may_be_zero(self):
        self.proxy.start(pools={each.name: pool([each]) for each in self.backends(3)},
                         routes=self.split(a=3, b=1, c=0))
        client = self.client()
        counts = collections.Counter(client.get().backend for _ in range(400))
        self.assertEqual(set(counts), {"a", "b"})
        self.assertAlmostEqual(counts["b"], 100, delta=50)
