"""`evenkeel explain`."""

from tests.cli.case import CommandTest

FILE = r"""
listeners:
  - {name: public, address: 127.0.0.1:8080}
  - {name: inside, address: 127.0.0.1:8081, pool: admin}
  - {name: raw, address: 127.0.0.1:8443, mode: tcp}
routes:
  - {path_regex: '^/u/(\d+)$', rewrite: /users/$1, methods: [GET], pool: web}
  - {path_prefix: /admin, client_ips: [10.0.0.0/8], pool: admin}
  - {path_prefix: /admin, respond: {status: 403}}
  - {host: old.test, redirect: {to: "https://a.test", keep_path: true}}
  - {headers: {X-Canary: "1"}, pools: {web: 1, admin: 3}, split_by: "cookie:id"}
  - {host: a.test, pool: web, request_headers: {set: {X-Real-IP: {from: client_ip}}}}
  - {listeners: [raw], host: db.test, pool: admin}
pools: {web: {backends: []}, admin: {backends: []}}
limits: {body_bytes: 100}
"""


class Explain(CommandTest):
    def explain(self, *arguments):
        return self.json("explain", self.write(FILE), *arguments)

    def test_it_names_the_route_the_pool_and_the_target(self):
        for arguments, expected in {
            ("http://a.b/u/7?x#y",): (0, "web", "/users/7?x"),
            ("/u/7", "--method", "POST"): (None, None, None),
            ("/x/../admin", "--client-ip", "10.1.1.1"): (1, "admin", "/admin"),
            ("/admin",): (2, None, None),
            ("http://a.b/", "--header", "Host: A.test"): (5, "web", "/"),
            ("http://a.test:8081/admin",): (None, "admin", "/admin"),
            ("/admin", "--listener", "inside"): (None, "admin", "/admin"),
            ("https://db.test:8443",): (6, "admin", None),
            ("https://a.test:8443",): (None, None, None),
        }.items():
            said = self.explain(*arguments)
            self.assertEqual((said["route"], said["pool"], said["target"]), expected, arguments)

    def test_it_gives_the_proxys_own_answers(self):
        for url, expected in {"old.test/a?b": (302, None, "https://a.test/a?b"),
                              "/admin": (403, None, None), "/": (404, "no_route", None)}.items():
            said = self.explain(url)
            self.assertEqual((said["status"], said["reason"], said["location"]), expected)
        said = self.explain("/x/..%2Fadmin", "--header", "X-Canary: 1")
        self.assertEqual((said["status"], said["reason"]), (400, "ambiguous_target"))

    def test_a_rule_that_the_host_never_reaches_refuses_nothing(self):
        self.assertEqual([self.explain(f"a.test{path}")["target"]
                          for path in ("/admin", "/x/..%2Fadmin")], ["/admin", "/x/..%2Fadmin"])

    def test_a_body_over_the_limit_is_refused(self):
        self.assertEqual([self.explain("a.test/", "--header", f"Content-Length: {size}")["status"]
                          for size in (100, 101)], [None, 413])

    def test_it_says_why_each_other_route_lost_and_what_is_sent_on(self):
        said = self.explain("http://a.test/admin", "--client-ip", "::ffff:8.0.0.8")
        self.assertEqual([each["why"] for each in said["others"]], [
            "its path_regex does not match", "its client_ips do not match",
            "it comes after route 5, on line 12", "its host does not match",
            "its headers do not match", "it is not for this listener"])
        self.assertIn({"name": "X-Real-IP", "value": "8.0.0.8"}, said["headers"])
        self.assertRegex(self.output("explain", self.write(FILE), "/u/7"),
                         r"taken by +route 0, on line 7\n +pool +web\n +target sent on +/users/7")

    def test_a_split_has_shares_unless_the_request_has_its_key(self):
        canary = ("/", "--header", "X-Canary: 1")
        self.assertEqual(self.explain(*canary)["split"], ["web 25%", "admin 75%"])
        self.assertIsNone(self.explain(*canary, "--header", "Cookie: id=1")["split"])

    def test_it_names_the_rule_that_changed_or_refused_a_target(self):
        rule = "route 1, on line 8"
        file = self.write(FILE.replace("{host: a.test, pool", "{pool").replace("methods: [GET], ",
                                                                               ""))
        for url, expected in {"/a//b": (1, rule, None), "/x/..%2Fadmin": (1, None, rule),
                              "/a%2Fb": (None, None, None)}.items():
            said = self.json("explain", file, url)
            self.assertEqual((said["access_rule"], said["normalised_for"], said["refused_for"]),
                             expected, url)

    def test_it_shows_the_settings_that_bear_on_the_request(self):
        file = self.write("""
listeners: [":80"]
routes: [{rate_limit: {requests: 1, key: client_ip, ipv6_prefix: 64}, pool: s3}]
pools: {s3: {backends: [], raw_target: true, timeouts: {stream_idle: off}}}
""")
        self.assertRegex(self.output("explain", file, "/b//a"),
                         r"/b//a\n +ipv6_prefix +64\n +raw_target +\w+\n +stream_idle +off\n")

    def test_wrong_usage_is_named(self):
        for arguments, words in {
            ("ftp://a/",): "http://", ("/a b",): "%20", ("/", "--header", "X"): "Name: value",
            ("/", "--listener", "x"): "one of: public, inside, raw",
            ("/", "--client-ip", "x"): "not an IP address", ("http://a@b/",): "would get 400",
        }.items():
            self.assertIn(words, self.refusal(2, "explain", self.write(FILE), *arguments))
