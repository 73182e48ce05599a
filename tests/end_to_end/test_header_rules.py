"""Patterns, queries and cookies as conditions; formats, prefixes and defaults in header rules."""

import ssl
import urllib.parse

from tests.support.case import ProxyTest, over_http1_and_http2
from tests.support.certificates import Authority


@over_http1_and_http2
class Conditions(ProxyTest):
    def test_a_request_that_meets_every_condition_is_closed_without_a_response(self):
        self.serve_one(routes=[{"pool": "web"}, {
            "query": {"debug": "a b"}, "cookies": {"beta": ["yes", {"regex": r"^v\d$"}]},
            "headers": {"User-Agent": {"regex": "^Go "}}, "respond": {"close": True}}])

        def get(query="debug=a+b", cookie="x=1; beta=yes", agent="Go 1"):
            return self.client().get(f"/?{query}", {"Cookie": cookie, "User-Agent": agent})

        for change in ({}, {"query": "debug=0&%64ebug=a%20b"}, {"cookie": 'beta="v2"'}):
            self.assertRaises(ConnectionError, get, **change)
        for change in ({"query": "xdebug=a+b"}, {"cookie": "beta=v22"}, {"agent": "No Go 1"}):
            self.assertEqual(get(**change).status, 200)


class Rules(ProxyTest):
    def test_prefixes_formats_defaults_and_additions(self):
        backend = self.serve_one(routes=[{"pool": "web", "request_headers": {
            "remove": ["X-B3-*"], "set_if_absent": {"X-Tenant": "none", "X-Zone": "a"},
            "set": {"X-Origin": {"format": "{scheme}://{host}/{{{query:q}}}"},
                    "Forwarded": {"from": "forwarded"}}, "add": {"Via": "evenkeel"}},
            "response_headers": {"add": {"X-Backend": {"format": "by {backend}"}}}}])
        response = self.client().get("/?q=1", {
            "Host": "a.test:81", "x-b3-id": "1", "X_B3_Id": "1", "X-B30": "1", "X-Tenant": "own",
            "Via": "cdn", "Forwarded": "for=10.0.0.1"})
        self.assertEqual(response.headers.all("X-Backend"), ["a", "by a"])
        expected = {"X-B3-Id": [], "X_B3_Id": [], "X-B30": ["1"], "X-Tenant": ["own"],
                    "X-Zone": ["a"],
                    "Via": ["cdn", "evenkeel"], "X-Origin": ["http://a.test/{1}"],
                    "Forwarded": ['for=127.0.0.1;host="a.test:81";proto=http']}
        self.assertEqual({name: backend.requests[0].headers.all(name) for name in expected},
                         expected)

    def test_a_redirect_can_keep_the_query_alone(self):
        self.proxy.start(routes=[{"path": path, "redirect": {"to": to, "keep_query": True}}
                                 for path, to in {"/app": "/app/", "/b": "/c?d#e"}.items()])
        self.assertEqual([self.client().get(each).headers.get("Location")
                          for each in ("/app", "/app?x=1", "/b?x=1")],
                         ["/app/", "/app/?x=1", "/c?d&x=1#e"])

    def test_the_whole_certificate_is_sent_and_cannot_be_forged(self):
        staff = Authority(self.directory, "staff")
        shown = staff.issue("ann")
        self.use_tls(self.certificate)
        self.proxy.settings["listeners"][0]["tls"] |= {
            "client_ca": str(staff.file), "client_auth": "optional"}
        backend = self.serve_one(routes=[{"pool": "web", "request_headers": {
            "set": {"X-Cert": {"from": "client_certificate_pem"}}}}])
        bare = self.authority.client_context
        for context in (shown.shown_by(bare()), bare()):
            self.http1(tls=context).get("/", {"X-Cert": "forged"})
        sent, absent = (each.headers.get("X-Cert") for each in backend.requests)
        self.assertRegex(sent, r"^[\w%.~-]+$")
        self.assertIn(urllib.parse.unquote(sent), shown.cert.read_text())
        self.assertTrue(ssl.PEM_cert_to_DER_cert(urllib.parse.unquote(sent)))
        self.assertIsNone(absent)
