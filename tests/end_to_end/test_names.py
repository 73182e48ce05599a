"""Host names when name servers fail, lie or are slow to tell, against a scripted one."""

import signal
import socket
import time
import unittest

from tests.support.case import ProxyTest, pool
from tests.support.load import spread
from tests.support.name_server import NameServer
from tests.support.ports import free_port, split_address
from tests.support.waiting import wait_until


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


class NamesTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.dns = self.enterContext(NameServer())
        self.port = free_port()
        self.proxy.settings["dns"] = {"servers": [self.dns.address]}
        self.search(".")

    def search(self, domains, ndots=1):
        self.proxy.environment = {"LOCALDOMAIN": domains, "RES_OPTIONS": f"ndots:{ndots}"}

    def at(self, ip):
        return self.backend(address=f"{ip}:{self.port}")

    def discover(self, *names, hold="30s", **options):
        self.proxy.settings["dns"]["hold"] = hold
        self.serve(pool([{"address": f"{name}:{self.port}", "discover": "dns"} for name in names],
                        **options))

    def members(self):
        return {name.rpartition(":")[0].strip("[]") for name in self.proxy.states()}

    def await_members(self, *hosts):
        wait_until(lambda: self.members() == set(hosts), f"the pool is {hosts}")

    def await_lookups(self, count, *names):
        goals = {name: self.dns.asked(name) + count for name in names}
        wait_until(lambda: all(self.dns.asked(name) >= goals[name] for name in names),
                   f"{names} are asked for {count} more times")


class Families(NamesTest):
    def test_each_family_keeps_its_last_answer_while_the_other_moves_on(self):
        for name, last in (("a.test", 1), ("b.test", 2), ("c.test", 3)):
            self.dns.set(name, [f"127.0.0.{last}"], [f"fd00::{last}"])
        self.discover("a.test", "b.test", "c.test", hold="0s")
        self.await_members("127.0.0.1", "127.0.0.2", "127.0.0.3", "fd00::1", "fd00::2", "fd00::3")
        self.dns.set("a.test", ["127.0.1.1"], "SERVFAIL")
        self.dns.set("b.test", "silence", ["fd01::2"])
        self.dns.set("c.test", ["127.0.1.3"], [])
        expected = {"127.0.1.1", "fd00::1", "127.0.0.2", "fd01::2", "127.0.1.3"}
        self.await_members(*expected)
        self.await_lookups(1, "a.test")
        self.assertEqual(self.members(), expected)

    def test_start_up_does_not_wait_for_a_silent_family(self):
        self.at("127.0.0.1")
        self.search("one.test two.test")
        self.dns.set("app.one.test", "NXDOMAIN", "silence")
        self.dns.set("app.two.test", ["127.0.0.1"], "silence", ttl=300)
        self.discover("app")
        self.await_members("127.0.0.1")
        self.assertEqual(self.client().get().backend, "a")
        # A question that meets silence is asked again before it is given up on.
        earlier = self.dns.questions[:self.dns.questions.index(("app.two.test", "A"))]
        self.assertEqual(earlier.count(("app.one.test", "AAAA")), 1)
        self.assertEqual(self.proxy.metric("dns_lookups_total", result="failure"), 0)

    def test_a_family_that_fails_once_is_soon_asked_again(self):
        self.dns.set("app.test", "SERVFAIL", ["fd00::1"], ttl=600)
        self.discover("app.test")
        self.await_members("fd00::1")
        self.dns.set("app.test", ["127.0.0.1"], ["fd00::1"], ttl=600)
        wait_until(lambda: "127.0.0.1" in self.members(), "IPv4 is found", patience=15)

    @unittest.skipUnless(has_ipv6(), "needs ::1")
    def test_a_name_with_only_an_ipv6_address_serves(self):
        self.at("[::1]")
        self.dns.set("app.test", "SERVFAIL", ["::1"])
        self.discover("app.test")
        self.await_members("::1")
        self.assertEqual(self.client().get().backend, "a")


class ShortenedAnswers(NamesTest):
    """As Consul does, the server gives three addresses by UDP and sets no truncation bit."""

    TEN = [f"127.0.0.{last}" for last in range(1, 11)]

    def setUp(self):
        super().setUp()
        self.dns.udp_limit = 3
        self.dns.set("app.test", self.TEN)

    def test_all_addresses_are_found_and_outlast_a_failure_of_tcp(self):
        with self.dns.serving_tcp():
            self.discover("app.test")
            self.await_members(*self.TEN)
        self.await_lookups(2, "app.test")
        self.assertEqual(self.members(), set(self.TEN))
        self.assertNotIn("has left", self.proxy.log())

    def test_the_answer_by_udp_serves_where_tcp_is_silent(self):
        self.enterContext(socket.create_server(split_address(self.dns.address)))
        self.discover("app.test")
        wait_until(lambda: len(self.members()) == 3, "the pool has three backends")


class Disappearing(NamesTest):
    def test_only_a_name_that_no_longer_exists_loses_its_backends_and_only_after_the_hold(self):
        fates = {"gone.test": "NXDOMAIN", "empty.test": [], "failing.test": "SERVFAIL",
                 "refused.test": "REFUSED", "silent.test": "silence"}
        for last, name in enumerate(fates, start=1):
            self.dns.set(name, [f"127.0.0.{last}"])
        self.discover(*fates, hold="1500ms")
        self.await_members(*(f"127.0.0.{last}" for last in range(1, 6)))
        began = time.monotonic()
        for name, fate in fates.items():
            self.dns.set(name, fate, fate)
        wait_until(lambda: "127.0.0.1" not in self.members(), "a backend goes")
        self.assertGreater(time.monotonic() - began, 1.5)
        self.await_members("gone.test", "empty.test", "127.0.0.3", "127.0.0.4", "127.0.0.5")
        self.assertEqual(self.proxy.states()[f"gone.test:{self.port}"], "unresolved")
        self.dns.set("gone.test", ["127.0.0.1"])
        self.proxy.process.send_signal(signal.SIGHUP)
        self.proxy.await_log("cannot resolve silent.test")
        self.await_members("127.0.0.1", "empty.test", "127.0.0.3", "127.0.0.4", "127.0.0.5")

    def test_a_silent_family_that_had_no_addresses_does_not_prolong_the_hold(self):
        self.dns.set("app.test", ["127.0.0.1"], ttl=600)
        self.discover("app.test", hold="0s")
        self.await_members("127.0.0.1")
        self.dns.set("app.test", "NXDOMAIN", "silence")
        self.proxy.process.send_signal(signal.SIGHUP)
        self.await_members("app.test")
        # A question that meets silence is asked again before it is given up on.
        self.assertEqual(self.dns.asked("app.test", "AAAA"), self.dns.asked("app.test", "A"))


class Moving(NamesTest):
    def setUp(self):
        super().setUp()
        self.old, self.new = self.at("127.0.0.1"), self.at("127.0.0.2")
        self.dns.set("app.test", ["127.0.0.1"], ttl=600)

    def serve_and_move(self, **options):
        self.serve(pool([f"app.test:{self.port}"], **options))
        self.proxy.await_state(f"app.test:{self.port}", "up")
        self.dns.set("app.test", ["127.0.0.2"], ttl=600)

    def await_move(self):
        client = self.client()
        wait_until(lambda: client.get().backend == "b", "the new address serves")

    def test_a_refused_connect_looks_the_name_up_again(self):
        self.serve_and_move()
        self.old.stop()
        self.await_move()

    def test_a_refused_health_check_looks_the_name_up_again(self):
        self.serve_and_move(health_check={"interval": "50ms"})
        self.old.stop()
        self.new.await_requests()

    def test_sighup_looks_the_name_up_again(self):
        self.serve_and_move()
        self.proxy.process.send_signal(signal.SIGHUP)
        self.await_move()

    def test_refused_connects_cause_one_lookup_a_second_at_most(self):
        self.old.stop()
        began = time.monotonic()
        self.serve(pool([f"app.test:{self.port}"], ejection="off"))
        client = self.client()
        wait_until(lambda: spread(client, 20) and self.dns.asked("app.test") >= 2, "two lookups")
        self.assertGreater(time.monotonic() - began, 1)

    def test_a_health_check_of_a_discovered_backend_gives_its_name_as_host(self):
        self.discover("app.test", health_check="on")
        self.assertEqual(self.old.await_requests().headers.get("Host"), f"app.test:{self.port}")


class Searching(NamesTest):
    def test_what_the_systems_resolver_finds_is_found(self):
        self.search("failing.test . refused.test last.test.", ndots=2)
        for name in ("bare", "deep", "two.dots.here"):
            self.dns.set(f"{name}.failing.test", "SERVFAIL", "SERVFAIL")
            self.dns.set(f"{name}.refused.test", "REFUSED", "REFUSED")
        self.dns.set("bare", ["127.0.0.2"])
        self.dns.set("bare.last.test", ["127.0.9.9"], ["fd00::9"])
        self.dns.set("deep.last.test", ["127.0.0.3"])
        self.dns.set("two.dots.here", ["127.0.0.4"])
        self.discover("bare", "deep", "two.dots.here")
        self.await_members("127.0.0.2", "127.0.0.3", "127.0.0.4")
        self.assertEqual(self.dns.asked("two.dots.here.failing.test"), 0)

    def test_every_domain_of_a_long_list_is_tried(self):
        self.search(" ".join(f"d{number}.test" for number in range(9)))
        self.dns.set("web.d8.test", ["127.0.0.8"])
        self.discover("web")
        self.await_members("127.0.0.8")

    def test_the_hosts_file_comes_first(self):
        self.at("127.0.0.1")
        self.serve(pool([f"localhost:{self.port}"]))
        self.assertEqual(self.client().get().backend, "a")
        self.assertEqual(self.dns.questions, [])

    def test_a_failure_leads_to_no_other_domain_and_a_failing_domain_keeps_no_dead_name(self):
        self.search("failing.test own.test other.test")
        self.dns.set("app.failing.test", "SERVFAIL", "SERVFAIL")
        self.dns.set("app.own.test", ["127.0.0.1"])
        self.dns.set("app.other.test", ["127.0.9.9"])
        self.discover("app", hold="0s")
        self.await_members("127.0.0.1")
        self.dns.set("app.own.test", "SERVFAIL", "SERVFAIL")
        self.proxy.await_log("cannot resolve app")
        self.assertEqual(self.members(), {"127.0.0.1"})
        for name in ("app.other.test", "app.own.test"):
            self.dns.set(name, "NXDOMAIN", "NXDOMAIN")
        self.await_members("app")
