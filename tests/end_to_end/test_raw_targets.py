"""Targets that must arrive as they were sent, such as signed S3 keys and Matrix paths."""

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.ports import free_address

SIGNED = ["/b/logs//a.txt", "/b/a%2Fb", "/b/a%2fb", "/b/a;v=1", "/b/./a", "/b/a/../c", "/b/a/..",
          "/b/a%2F..%2Fc", "/b/a\\..\\c", "/b/a%5C..%5Cc", "/b/..;/c", "/b/%7Ea%20b+c?x=%2F&y",
          "/b/100%25/%252e%252e/c", "/b/a//b/../c;d%2Fe%5Cf%25g%3Fh",
          "/_matrix/client/v3/rooms/%21r%3Aa.test/state/m.room.name/",
          "/_matrix/federation/v1/event/%24a%2F%2Fb%2B%7E", "/_matrix/client/v3/state//"]
DENY = {"path_prefix": "/admin", "respond": {"status": 403}}
LIMIT = {"path_prefix": "/login", "rate_limit": {"requests": 100}, "pool": "web"}


@over_http1_and_http2
class Targets(ProxyTest):
    def start(self, routes, **options):
        self.store = self.backend()
        self.proxy.settings["listeners"][0]["name"] = "here"
        self.proxy.settings["listeners"].append({"name": "there", "address": free_address()})
        self.proxy.start(pools={"store": pool([self.store], **options),
                                "web": pool([self.backend()])}, routes=routes)

    def assert_unchanged(self, targets, host="s3.test", prefix=""):
        client = self.client()
        self.store.requests.clear()
        for target in targets:
            self.assertEqual(client.get(prefix + target, {"Host": host}).status, 200, target)
        self.assertEqual([each.target for each in self.store.requests], targets)

    def test_a_rule_on_another_listener_or_host_changes_nothing(self):
        site = [{"path_prefix": "/b", "pool": "store"}, {"pool": "store"}]
        self.start(site + [DENY | {"listeners": ["there"]}, LIMIT | {"listeners": ["there"]},
                           {"listeners": ["there"], "pool": "web"}])
        self.assert_unchanged(SIGNED)
        self.proxy.reload(routes=site + [DENY | {"host": "a.test"}, LIMIT | {"host": "*.a.test"}])
        self.assert_unchanged(SIGNED)

    def test_a_rule_that_the_host_never_reaches_changes_nothing(self):
        self.start([{"host": "s3.test", "pool": "store"}, DENY, LIMIT])
        self.assert_unchanged(SIGNED)

    def test_raw_target_sends_all_that_no_rule_of_the_pool_could_meet(self):
        self.start([DENY, LIMIT, {"pool": "store"}], raw_target=True)
        self.assert_unchanged(SIGNED + ["/b/..%2Flogin", "/login/../b"])
        client = self.client()
        self.assertEqual(client.get("/b/../admin").status, 403)
        for target in ("/admin/../b", "/b/..%2Fadmin", "/admin;a", "/b\\..\\admin", "/admin//../b",
                       "/b/../admin/%2e%2e/c", "//admin/../b", "/b#/../admin"):
            self.assert_proxy_error(client.get(target), 400, "ambiguous_target")

    def test_raw_target_keeps_to_the_rules_behind_a_stripped_prefix(self):
        self.start([DENY | {"path_prefix": "/s3/admin"},
                    {"path_prefix": "/s3", "strip_prefix": True, "pool": "store"}], raw_target=True)
        self.assert_unchanged(SIGNED, prefix="/s3")
        self.assert_proxy_error(self.client().get("/s3/..%2Fadmin"), 400, "ambiguous_target")

    def test_only_what_could_reach_another_listeners_paths_is_changed(self):
        matrix = {"path_prefix": "/_matrix", "pool": "store"}
        self.start([matrix, {"listeners": ["there"], "pool": "store"}])
        for routes in (None, [matrix | {"listeners": ["here"]}, {"pool": "store"},
                              {"listeners": ["here"], "redirect": "/_matrix"}]):
            if routes:
                self.proxy.reload(routes=routes)
            self.assert_unchanged(SIGNED[-3:])
            self.assert_proxy_error(self.client().get("/_matrix/..%2F_synapse"), 400,
                                    "ambiguous_target")
            self.client().get("/_synapse/../_matrix/a")
            self.assertEqual(self.store.requests[-1].target, "/_matrix/a")
