"""What a route does: rewrites, redirects, its own answers, its limits and its header rules."""

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, verbatim
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until


@over_http1_and_http2
class Targets(ProxyTest):
    def test_rewrite_replaces_the_prefix_or_the_whole_path_and_keeps_the_query(self):
        backend = self.serve_one(routes=[each | {"pool": "web"} for each in [
            {"path_prefix": "/v1", "rewrite": "/v2"}, {"path_prefix": "/top", "rewrite": "/"},
            {"path": "/old", "rewrite": "/new"}, {"rewrite": "/app/"},
            {"path_regex": r"^/u/(\d+)(/edit)?$", "rewrite": "/users/$1$2"},
            {"path_regex": "^/find/(.*)", "rewrite": "/search?q=$1"}]])
        expected = {"/v1": "/v2", "/v1/": "/v2/", "/v1/a%2Fb//c?x=/v1": "/v2/a%2Fb//c?x=/v1",
                    "/x/../v1/y": "/v2/y", "/top": "/", "/top/x": "/x", "/old?a": "/new?a",
                    "/": "/app/", "/x": "/app/x", "/u/%37?a=1": "/users/7?a=1",
                    "/u/7/edit": "/users/7/edit",
                    "/find/a&admin=1?page=2": "/search?q=a%26admin%3D1&page=2"}
        client = self.client()
        for target in expected:
            client.get(target)
        self.assertEqual([each.target for each in backend.requests], list(expected.values()))

    def test_a_redirect_has_its_status_and_no_request_changes_its_host(self):
        self.proxy.start(routes=[
            {"path": "/plain", "redirect": {"to": "/new"}},
            {"path_prefix": "/keep",
             "redirect": {"to": "https://a.test/", "status": 301, "keep_path": True}},
            {"path_prefix": "/blog", "strip_prefix": True,
             "redirect": {"to": "/news", "keep_path": True}},
            {"path_regex": "^/old/(.*)", "redirect": {"to": "/new/$1", "keep_path": True}},
            {"path_regex": "^/go(.*)", "redirect": "https://a.test$1"},
            {"path_regex": "^/in(.*)", "redirect": "/$1"},
            {"redirect": {"to": "/", "keep_path": True}}])
        expected = {"/plain?x": "/new", "/keep/a?b=1": "https://a.test/keep/a?b=1",
                    "/blog/1?x": "/news/1?x", "/go/x": "https://a.test/x",
                    "/go.b.test": "https://a.test/.b.test", "/go@b.test": "https://a.test/@b.test",
                    "/in/b.test": "/b.test", "/in\\b.test": "/%5Cb.test",
                    "/in%0d%0aX:1": "/%0D%0AX:1", "//b.test/x": "/b.test/x",
                    "/\\b.test": "/%5Cb.test", "/old/a?q=1": "/new/a?q=1"}
        client = self.client()
        self.assertEqual({each: client.get(each).headers.get("Location") for each in expected},
                         expected)
        self.assertEqual([client.get(each).status for each in ("/plain", "/keep")], [302, 301])


@over_http1_and_http2
class OwnAnswers(ProxyTest):
    def page(self, name, text):
        (self.proxy.file.parent / name).write_text(text)
        return name

    def test_respond_gives_its_body_or_file_and_the_connection_goes_on(self):
        large = "[" + " " * (2**20 - 2) + "]"
        self.proxy.start(routes=[
            {"path": "/ping", "respond": {"body": "pong\n"},
             "response_headers": {"set": {"X-Path": {"from": "path"}}}},
            {"path": "/file", "respond": {"status": 418, "file": self.page("a.JSON", large)}},
            {"path": "/none", "respond": {"status": 204}}, {"respond": {"status": 403}}])
        client = self.client()
        seen = [(each.status, each.headers.get("Content-Type"), each.headers.get("Content-Length"),
                 each.body) for each in (client.get("/ping"), client.request("HEAD", "/ping"),
                                         client.get("/file"), client.get("/none"), client.get())]
        text = "text/plain; charset=utf-8"
        self.assertEqual(seen, [(200, text, "5", b"pong\n"), (200, text, "5", b""),
                                (418, "application/json", str(2**20), large.encode()),
                                (204, None, None, b""), (403, text, "0", b"")])
        self.assertEqual(client.get("/ping").headers.get("X-Path"), "/ping")

    def test_error_pages_replace_the_proxys_own_errors_and_follow_their_files(self):
        self.proxy.start(
            pools={"dead": pool([free_address()], ejection="off"),
                   "web": pool([self.backend(answer(502))])},
            error_pages={502: self.page("down.html", "down"), 404: self.page("lost.txt", "lost")},
            routes=[{"path": "/dead", "pool": "dead", "response_headers": {"set": {"X-A": "1"}}},
                    {"path": "/own", "pool": "dead", "error_pages": {502: "lost.txt"}},
                    {"path": "/closed", "respond": {"status": 502}},
                    {"path": "/theirs", "pool": "web"}])
        client = self.client()
        bodies = [client.get(each).body for each in ("/dead", "/own", "/closed", "/theirs", "/x")]
        self.assertEqual(bodies, [b"down", b"lost", b"down", b"a", b"lost"])
        dead = client.get("/dead")
        self.assertEqual((dead.status, dead.headers.get("Content-Type"), dead.headers.get("X-A")),
                         (502, "text/html; charset=utf-8", "1"))
        self.page("down.html", "back soon")
        wait_until(lambda: client.get("/dead").body == b"back soon", "the new page is served")


class Limits(ProxyTest):
    def test_a_routes_body_limit_stands_in_for_the_files(self):
        self.serve_one(limits={"body_bytes": 10}, routes=[
            {"path": "/more", "body_bytes": 20, "pool": "web"},
            {"path": "/any", "body_bytes": "unlimited", "pool": "web"}, {"pool": "web"}])
        self.assertEqual([self.client().request("POST", target, body=b"x" * size).status
                          for target, size in [("/", 11), ("/more", 20), ("/more", 21),
                                               ("/any", 5000)]], [413, 200, 413, 200])

    def test_a_routes_timeouts_stand_in_for_its_pools(self):
        def hang(request):
            if request.target == "/body":
                request.send_head(200, {"Transfer-Encoding": "chunked"})
            request.wire.read_to_end()
        self.serve_one(hang, routes=[
            {"path": "/head", "timeouts": {"response": "50ms"}, "pool": "web"},
            {"path": "/body", "timeouts": {"stream_idle": "50ms"}, "pool": "web"}])
        self.assert_proxy_error(self.client().get("/head"), 504, "response_timeout")
        self.assertRaises(ConnectionError, self.client().get, "/body")
        self.proxy.await_metric("timeouts_total", 1, timeout="stream_idle")


@over_http1_and_http2
class HeaderValues(ProxyTest):
    def test_values_are_taken_from_the_request_and_removed_if_it_has_none(self):
        sources = {"X-Ip": "client_ip", "X-Uri": "uri", "X-Scheme": "scheme", "X-Port": "port",
                   "X-Name": "host", "X-Q": "query:q", "X-C": "cookie:c", "X-H": "header:X-Ip",
                   "X-Gone": "query:absent", "X-Id": "request_id"}
        rules = {"set": {name: {"from": source} for name, source in sources.items()}
                 | {"X-Text": "$1 {from: host}"}}
        backend = self.serve_one(routes=[{
            "path_prefix": "/a", "rewrite": "/b", "pool": "web", "request_headers": rules,
            "response_headers": {"set": rules["set"] | {"X-By": {"from": "backend"}}}}])
        response = self.client().get("/a?q=%0d%0a", {
            "X-Ip": "forged", "X_Ip": "forged", "X-Gone": "forged", "Cookie": "b=1; c=2"})
        sent = backend.requests[0].headers
        expected = {"X-Ip": sent.get("X-Forwarded-For"), "X_Ip": None, "X-Uri": "/a?q=%0d%0a",
                    "X-Scheme": self.scheme, "X-Port": str(split_address(self.proxy.address)[1]),
                    "X-Name": "localhost", "X-Q": "%0d%0a", "X-C": "2", "X-H": "forged",
                    "X-Gone": None, "X-Id": sent.get("X-Request-Id"), "X-Text": "$1 {from: host}"}
        for headers in (sent, response.headers):
            self.assertEqual({name: headers.get(name) for name in expected}, expected)
        self.assertRegex(sent.get("X-Id"), "^[0-9a-f]{32}$")
        self.assertEqual(response.headers.get("X-By"), "a")

    def test_a_host_that_is_taken_from_the_request_must_be_one(self):
        backend = self.serve_one(routes=[
            {"request_headers": {"set": {"Host": {"from": "header:X-To"}}}, "pool": "web"}])
        for headers in ({"X-To": "b.test"}, {"X-To": "a/b c"}, {}):
            self.client().get("/", headers)
        self.assertEqual([each.headers.get("Host") for each in backend.requests],
                         ["b.test", "localhost", "localhost"])

    def test_replace_mends_the_first_match_in_each_field(self):
        self.serve_one(answer(302, headers=[
            ("Location", "http://web.internal/a?b=http://web.internal"), ("X-Empty", ""),
            ("Set-Cookie", "a=1; Path=/app/x; Domain=in"), ("set-cookie", "b=2"),
            ("Set-Cookie", "c=3; Path=/app")]), routes=[{"pool": "web", "response_headers": {
                "replace": {"location": {"pattern": r"http://web\.internal", "with": "https://a"},
                            "X-Empty": {"pattern": "^$", "with": "$$"},
                            "Set-Cookie": [{"pattern": "(Path=)/app/?", "with": "$1/"},
                                           {"pattern": "; Domain=[^;]*", "with": ""}]}}}])
        headers = self.client().get().headers
        self.assertEqual(headers.get("Location"), "https://a/a?b=http://web.internal")
        self.assertEqual(headers.get("X-Empty"), "$")
        self.assertEqual(headers.all("Set-Cookie"), ["a=1; Path=/x", "b=2", "c=3; Path=/"])

    def test_what_is_removed_from_a_response_is_removed_from_its_hints_and_trailers(self):
        self.serve_one(verbatim(b"HTTP/1.1 103 Early Hints\r\nX-Secret: 1\r\nLink: </a>\r\n\r\n"
                                b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                                b"0\r\nX-Secret: 2\r\nX-Sum: 7\r\n\r\n"),
                       routes=[{"pool": "web", "response_headers": {"remove": ["X-Secret"]}}])
        response = self.client().get()
        self.assertEqual([[value for _, value in fields]
                          for fields in (response.interim[0].headers, response.trailers)],
                         [["</a>"], ["7"]])


class Environment(ProxyTest):
    def test_run_expands_it_at_the_start_and_at_each_reload(self):
        self.proxy.arguments = ["--expand-env"]
        self.proxy.environment = {"WORD": 'a", "b": ${HOME}\n'}
        self.proxy.start(routes=[{"respond": {"body": "${WORD}"}}])
        self.assertEqual(self.client().get().body, b'a", "b": ${HOME}\n')
        self.proxy.reload(routes=[{"respond": {"body": "${NO_SUCH_WORD:-usual}"}}])
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(routes=[{"respond": {"body": "${NO_SUCH_WORD}"}}]))
        self.assertEqual(self.client().get().body, b"usual")
