"""Choosing a pool by host and path, and what a route changes on the way."""

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer


@over_http1_and_http2
class Matching(ProxyTest):
    def serve_routes(self, *routes):
        """The first route leads to backend "a", the second to "b", and so on."""
        backends = self.backends(len(routes))
        self.proxy.start(pools={each.name: pool([each]) for each in backends},
                         routes=[route | {"pool": each.name}
                                 for route, each in zip(routes, backends)])

    def assert_routed(self, expected):
        client = self.client()
        seen = {}
        for url in expected:
            host, slash, path = url.partition("/")
            seen[url] = client.get(slash + path or "/", {"Host": host or "any"}).backend
        self.assertEqual(seen, expected)

    def test_an_exact_host_beats_a_wildcard_which_beats_none(self):
        self.serve_routes({"path_prefix": "/long/prefix"}, {"host": "*.shop.test"},
                          {"host": "www.shop.test"}, {"host": "*.eu.shop.test"}, {})
        self.assert_routed({"www.shop.test/long/prefix": "c", "img.shop.test/long/prefix": "b",
                            "x.y.shop.test": "b", "x.eu.shop.test": "d", "shop.test": "e",
                            "myshop.test": "e", "other.test/long/prefix": "a"})

    def test_hosts_ignore_case_port_and_a_final_dot(self):
        self.serve_routes({"host": "Shop.Test"}, {"host": "*.shop.test"}, {})
        self.assert_routed({"SHOP.test": "a", "shop.test:8443": "a", "shop.test.": "a",
                            "shop.test.:80": "a", "A.Shop.Test.:1": "b", "[::1]:80": "c"})

    def test_the_longest_prefix_wins_on_a_slash_boundary(self):
        self.serve_routes({}, {"path_prefix": "/api"}, {"path_prefix": "/api/v2/"})
        self.assert_routed({"/api": "b", "/api/": "b", "/api?x=/v2": "b", "/apiary": "a",
                            "/API": "a", "/api/v2": "c", "/api/v2/x": "c", "/api/v22": "b"})

    def test_the_path_is_normalised_for_matching(self):
        self.serve_routes({}, {"path_prefix": "/admin"})
        self.assert_routed({"//admin": "b", "/x/../admin": "b", "/./admin/": "b", "/%61dmin": "b",
                            "/x/%2e%2E/admin": "b", "/../admin": "b", "/admin/../x": "a",
                            "/admin%2Fx": "a", "/x?/../admin": "a"})

    def test_a_host_whose_prefixes_do_not_match_falls_back_to_wider_routes(self):
        self.serve_routes({"host": "a.shop.test", "path_prefix": "/x"},
                          {"host": "*.shop.test", "path_prefix": "/y"}, {})
        self.assert_routed({"a.shop.test/x": "a", "a.shop.test/y": "b", "a.shop.test/z": "c"})

    def test_no_match_is_404_and_the_client_can_go_on(self):
        self.serve_routes({"host": "shop.test"})
        client = self.client()
        self.assert_proxy_error(client.get(), 404, "no_route")
        self.assertEqual(client.get("/", {"Host": "shop.test"}).status, 200)

    def test_each_of_a_thousand_hosts_finds_its_pool(self):
        hosts = {f"site{index}.test": "ab"[index % 2] for index in range(1000)}
        self.proxy.start(pools={each.name: pool([each]) for each in self.backends(2)},
                         routes=[{"host": host, "pool": name} for host, name in hosts.items()])
        self.assert_routed(dict(list(hosts.items())[::7]) | {"site1000.test": None})


@over_http1_and_http2
class Rewriting(ProxyTest):
    def test_strip_prefix_removes_the_prefix_and_keeps_the_rest_as_sent(self):
        backend = self.serve_one(routes=[{"path_prefix": "/api/v1", "strip_prefix": True,
                                          "pool": "web"}])
        client = self.client()
        expected = {"/api/v1/users": "/users", "/api/v1": "/", "/api/v1/": "/",
                    "/api/v1?x=1": "/?x=1", "/api/v1/a%2Fb//%7e?q=%20": "/a%2Fb//%7e?q=%20",
                    "//api/%761/x": "/x", "/z/../api/v1/x": "/x"}
        for target in expected:
            client.get(target)
        self.assertEqual([each.target for each in backend.requests], list(expected.values()))

    def test_request_headers_are_set_and_removed_on_their_route_alone(self):
        rules = {"set": {"X-Tier": "edge", "X-New": "1"}, "remove": ["x-secret"]}
        backend = self.serve_one(routes=[
            {"path_prefix": "/ruled", "request_headers": rules, "pool": "web"}, {"pool": "web"}])
        client = self.client()
        for target in ("/ruled", "/"):
            client.get(target, [("x-tier", "a"), ("X-Secret", "b"), ("X-TIER", "c")])
        self.assertEqual([[each.headers.get(name) for name in ("X-Tier", "X-New", "X-Secret")]
                          for each in backend.requests],
                         [["edge", "1", None], ["a, c", None, "b"]])

    def test_a_rule_can_replace_host_and_the_forwarded_fields(self):
        rules = {"set": {"Host": "inner.test", "X-Forwarded-Proto": "wss"},
                 "remove": ["X-Forwarded-For"]}
        backend = self.serve_one(routes=[{"request_headers": rules, "pool": "web"}])
        self.client().get()
        self.assertEqual([backend.requests[0].headers.get(name) for name in (
            "Host", "X-Forwarded-Proto", "X-Forwarded-For", "X-Forwarded-Host")],
            ["inner.test", "wss", None, "localhost"])

    def test_response_headers_are_set_and_removed(self):
        rules = {"set": {"Cache-Control": "no-store"}, "remove": ["Server"]}
        self.serve_one(answer(404, headers=[("server", "old"), ("cache-control", "public"),
                                            ("Server", "older"), ("ETag", "1")]),
                       routes=[{"response_headers": rules, "pool": "web"}])
        headers = self.client().get().headers
        self.assertEqual([headers.get(name) for name in ("Cache-Control", "Server", "ETag")],
                         ["no-store", None, "1"])
