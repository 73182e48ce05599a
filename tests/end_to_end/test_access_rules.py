"""No spelling gets round an access rule, and no client forges its certificate."""

import random

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.ports import free_address

RULES = [{"path_prefix": "/admin", "client_ips": ["10.0.0.0/8"], "pool": "web"},
         {"path_prefix": "/admin", "respond": {"status": 403}},
         {"host": "admin.test", "respond": {"status": 403}},
         {"path_regex": "^/img(.*)", "rewrite": "/static/$1", "pool": "web"}, {"pool": "web"}]
ODD_TARGETS = ["/a/../b", "//a/./%7e", "/a%2Fb", "/a/..%2Fb", "/a\\..\\b", "/a/..;/b", "/100%?%"]


@over_http1_and_http2
class Paths(ProxyTest):
    def test_what_some_server_would_read_as_restricted_reaches_no_backend(self):
        backend = self.serve_one(routes=RULES)
        client = self.client()
        for target in ("/x/../admin", "//admin", "/%61dmin/x", "/x/%2e%2e/admin"):
            self.assertEqual(client.get(target).status, 403, target)
        for target in ("/admin%2Fx", "/%2fadmin", "/admin\\x", "/x\\..\\admin", "/x/..%5Cadmin",
                       "/admin;a=1/x", "/x/..;/admin", "/x/%252e%252e/admin", "/admin%00",
                       "/img../admin"):
            self.assert_proxy_error(client.get(target), 400, "ambiguous_target")
        for host, status in {"ADMIN.test.:80": 403, "admin.test..": 400, "%61dmin.test": 400,
                             "[admin.test]": 400}.items():
            self.assertEqual(self.client().get("/", {"Host": host}).status, status, host)
        self.assertEqual(backend.requests, [])

    def test_no_spelling_reaches_what_only_another_listener_offers(self):
        public = free_address()
        backend = self.serve_one(
            listeners=[{"name": "staff", "address": self.proxy.address},
                       {"name": "public", "address": public}],
            routes=[{"listeners": ["staff"], "pool": "web"},
                    {"listeners": ["public"], "path_regex": r"\.css$", "pool": "web"}])
        expected = {"/admin": 404, "/admin;.css": 400, "/admin%3F.css": 400, "/admin%23.css": 400,
                    "/a%20b.css": 200}
        self.assertEqual({each: self.http1(public).get(each).status for each in expected}, expected)
        self.assertEqual(len(backend.requests), 1)

    def test_a_header_that_is_set_from_the_request_comes_in_no_other_way(self):
        backend = self.serve_one(routes=[
            {"request_headers": {"set": {"X-Real-IP": {"from": "client_ip"}}}, "pool": "web"}])
        forged = [("x-real-ip", "10.0.0.1"), ("x.real~ip", "10.0.0.1")]
        upload = self.client().start("POST", "/", forged, has_body=True)
        upload.finish(forged + [("x-sum", "1")])
        upload.response()
        [request] = backend.requests
        self.assertNotIn("10.0.0.1", [value for _, value in request.headers])
        self.assertEqual(list(request.trailers), [("x-sum", "1")])

    def test_with_an_access_rule_the_path_that_was_matched_is_the_one_that_is_sent(self):
        backend = self.serve_one(routes=RULES)
        expected = {"/admin/../x?a=/../": "/x?a=/../", "//a/./%7e": "/a/~", "/a%2Fb": "/a%2Fb",
                    "/a;v=1/b%20c?": "/a;v=1/b%20c?", "/x#/../admin": "/x"}
        for target in expected:
            self.client().get(target)
        self.assertEqual([each.target for each in backend.requests], list(expected.values()))

    def test_with_no_access_rule_the_target_is_forwarded_as_it_was_sent(self):
        backend = self.serve_one(routes=[
            {"path_prefix": "/admin", "pool": "web"}, {"path_regex": "b$", "pools": {"web": 1}},
            {"path": "/ping", "respond": {"body": "pong"}},
            {"path_prefix": "/old", "redirect": "/"}, {"pool": "web"}])
        for target in ODD_TARGETS:
            self.client().get(target)
        self.assertEqual([each.target for each in backend.requests], ODD_TARGETS)


class BeforeNginx(ProxyTest):
    def test_no_random_spelling_reaches_its_restricted_location(self):
        address = free_address()
        pieces = ["/", "/", "/", "admin", "admin", "%61dmin", "img", "x", ".", "..", "%2e", "%2F",
                  "%2f..", "\\", ";", "#", "%"]
        seeded = random.Random(1)
        targets = ["/" + "".join(seeded.choices(pieces, k=seeded.randint(1, 6)))
                   for _ in range(1500)]
        locations = "location ~ ^/admin(/|$) { return 201; } location / { return 200; }"
        with programs.nginx(self.directory, address, f"server {{ listen {address}; {locations} }}"):
            def reached():
                client = self.client()
                return [each for each in targets if client.get(each).status == 201]
            self.serve(pool([address]))
            self.assertGreater(len(reached()), 50)
            self.proxy.reload(routes=RULES)
            self.assertEqual(reached(), [])
            self.assertEqual(self.client().get("http://admin.test/x").status, 403)


class ClientCertificates(ProxyTest):
    RULES = {"set": {"X-Client": {"from": "client_certificate"}}}

    def listener(self, **tls):
        return {"name": "strict", "address": self.proxy.address,
                "tls": {"certificates": [self.certificate.entry()], **tls}}

    def test_the_header_that_names_a_certificate_cannot_be_forged_on_any_route(self):
        plain = free_address()
        backend = self.serve_one(
            listeners=[self.listener(client_ca=str(self.authority.file)), {"address": plain}],
            routes=[{"listeners": ["strict"], "request_headers": self.RULES, "pool": "web"},
                    {"headers": {"X-Client": "CN=root"}, "respond": {}}, {"pool": "web"}])
        alice = self.authority.issue("alice")
        context = self.authority.client_context()
        context.load_cert_chain(alice.cert, alice.key)
        forged = [("x-client", "CN=root"), ("X_Client", "CN=root"), ("X.Client", "CN=root")]
        self.http1(tls=context).get("/", forged)
        upload = self.http1(plain).start("POST", "/", forged, has_body=True)
        upload.finish(forged)
        upload.response()
        self.assertEqual([[value for name, value in each.headers + each.trailers
                           if name.lower().endswith("client")] for each in backend.requests],
                         [["CN=alice"], []])

    def test_where_a_certificate_is_optional_a_client_with_none_is_served_and_has_no_name(self):
        backend = self.serve_one(listeners=[self.listener()],
                                 routes=[{"request_headers": self.RULES, "pool": "web"}])
        client = self.http1(tls=self.authority.client_context())
        client.get()
        self.proxy.reload(listeners=[self.listener(client_ca=str(self.authority.file),
                                                   client_auth="optional")])
        self.assertEqual(client.get("/", {"X-Client": "CN=root"}).status, 200)
        self.assertIsNone(backend.requests[-1].headers.get("X-Client"))

    def test_a_connection_from_before_a_certificate_was_demanded_is_served_no_more(self):
        backend = self.serve_one(listeners=[self.listener()])
        clients = [self.http1(tls=self.authority.client_context()), self.http2()]
        self.assertEqual([each.get().status for each in clients], [200, 200])
        self.proxy.reload(listeners=[self.listener(client_ca=str(self.authority.file))])
        for client in clients:
            self.assert_proxy_error(client.get(), 421, "misdirected")
        self.assertEqual(len(backend.requests), 2)
