"""Keeping a user on one backend, by a table of keys or by a cookie."""

import concurrent.futures
import time

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer
from tests.support.load import spread
from tests.support.ports import split_address
from tests.support.waiting import wait_until


def by_user(backends, strategy="round_robin", **table):
    return pool(backends, strategy=strategy, sticky={"key": "header:X-User", **table})


def by_cookie(backends):
    return pool(backends, strategy="round_robin", sticky={"cookie": "route"})


class Table(ProxyTest):
    def homes(self, users=range(30), client=None):
        client = client or self.client()
        return {user: client.get("/", {"X-User": f"user{user}"}).backend for user in users}

    def test_a_key_keeps_its_backend_across_workers(self):
        self.serve(by_user(self.backends(3), "random"))
        homes = self.homes(range(60))
        self.assertEqual(len(set(homes.values())), 3)
        for _ in range(8):
            self.assertEqual(self.homes(range(60)), homes)

    def test_a_session_that_the_application_starts_or_renews_stays_where_it_began(self):
        def log_in(request):
            request.respond(headers=[("Set-Cookie", "other=1; SID=no"),
                                     ("Set-Cookie", f"SID={request.target[1:]}; Path=/")])
        self.serve(pool(self.backends(3, log_in), strategy="round_robin",
                        sticky={"key": "cookie:SID"}))
        client = self.client()
        for user in range(6):
            home = client.get(f"/first{user}").backend
            self.assertEqual([client.get(f"/second{user}", {"Cookie": f"SID={sid}{user}"}).backend
                              for sid in ("first", "second")], [home, home])

    def test_of_several_cookies_the_one_that_the_table_knows_counts(self):
        self.serve(pool(self.backends(3), strategy="round_robin", sticky={"key": "cookie:SID"}))
        client = self.client()
        home = client.get("/", {"Cookie": "SID=; SID=known"}).backend
        self.assertEqual({client.get("/", {"Cookie": f"SID={stale}; SID=known"}).backend
                          for stale in ("", "x", "y", "z")}, {home})

    def test_workers_that_fill_the_table_together_end_in_agreement(self):
        self.serve(by_user(self.backends(3), "random"))
        with concurrent.futures.ThreadPoolExecutor() as threads:
            parts = list(threads.map(self.homes, [range(first, 1200, 6) for first in range(6)]))
        self.assertEqual(self.homes(range(1200)),
                         {user: home for part in parts for user, home in part.items()})

    def test_a_key_keeps_its_backend_across_a_reload_of_members_and_strategy(self):
        backends = self.backends(5)
        self.serve(by_user(backends[:3]))
        homes = self.homes()
        self.change_pool(by_user(backends[::-1], "least_loaded"))
        self.assertEqual(self.homes(), homes)

    def test_a_draining_backend_keeps_its_keys_and_gets_no_new_ones(self):
        first, second = self.backends(2)
        self.serve(by_user([first, second]))
        homes = self.homes()
        self.change_pool(by_user([first.entry(drain=True), second]))
        self.assertEqual(self.homes(), homes)
        self.assertEqual(set(self.homes(range(30, 50)).values()), {"b"})

    def test_the_keys_of_a_removed_backend_find_a_new_home_and_stay_there(self):
        backends = self.backends(3)
        self.serve(by_user(backends))
        before = self.homes()
        self.change_pool(by_user(backends[1:]))
        after = self.homes()
        self.assertEqual([user for user in before if before[user] != after[user]],
                         [user for user in before if before[user] == "a"])
        self.change_pool(by_user(backends))
        self.assertEqual(self.homes(), after)

    def test_the_keys_of_a_dead_backend_move_without_an_error(self):
        backends = self.backends(3)
        self.serve(by_user(backends))
        self.homes()
        backends[0].stop()
        after = self.homes()
        self.assertEqual(set(after.values()), {"b", "c"})
        self.assertEqual(self.homes(), after)

    def test_a_key_is_forgotten_after_its_ttl(self):
        old, new = self.backends(2)
        self.serve(by_user([old], ttl="100ms"))
        self.homes()
        expired = time.monotonic() + 0.2
        self.change_pool(by_user([old.entry(drain=True), new], ttl="100ms"))
        wait_until(lambda: time.monotonic() > expired, "the ttl has passed")
        self.assertEqual(set(self.homes().values()), {"b"})

    def test_no_more_than_max_entries_are_remembered(self):
        old, new = self.backends(2)
        self.serve(by_user([old], max_entries=100))
        self.homes(range(600))
        self.change_pool(by_user([old.entry(drain=True), new], max_entries=100))
        remembered = list(self.homes(range(599, -1, -1)).values()).count("a")
        self.assertIn(remembered, range(1, 101))

    def test_requests_without_the_key_are_spread(self):
        self.serve(by_user(self.backends(2)))
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})


@over_http1_and_http2
class Cookie(ProxyTest):
    def visit(self, cookie=None, client=None):
        """The backend that answers, and the sticky cookie that is set, if one is."""
        response = (client or self.client()).get("/", {"Cookie": f"x=1; {cookie or 'y=2'}"})
        given = [each for each in response.headers.all("Set-Cookie") if each.startswith("route=")]
        return response.backend, given[0].partition(";")[0] if given else None

    def test_it_is_set_once_and_then_followed(self):
        self.serve(by_cookie(self.backends(3)))
        home, cookie = self.visit()
        self.assertEqual({self.visit(cookie) for _ in range(8)}, {(home, None)})

    def test_it_shows_no_address_and_leaves_the_backends_cookies_alone(self):
        backend = self.backend(answer(200, headers={"Set-Cookie": "session=1"}))
        self.serve(by_cookie([backend.address]))
        cookies = self.client().get().headers.all("Set-Cookie")
        cookies.remove("session=1")
        host, port = split_address(backend.address)
        self.assertNotRegex(cookies[0], rf"{host}|\b{port}\b")
        self.assertIn("HttpOnly", cookies[0])
        self.assertEqual("Secure" in cookies[0], self.scheme == "https")

    def test_it_holds_in_another_replica(self):
        backends = self.backends(3)
        self.serve(by_cookie(backends))
        replica = self.another_proxy()
        replica.start(pools={"web": by_cookie(backends[::-1])})
        client = self.client()
        for home, cookie in [self.visit(client=client) for _ in range(3)]:
            self.assertEqual(self.visit(cookie, self.http1(replica.address)), (home, None))

    def test_it_holds_while_its_backend_drains(self):
        first, second = self.backends(2)
        self.serve(by_cookie([first]))
        _, cookie = self.visit()
        self.change_pool(by_cookie([first.entry(drain=True), second]))
        self.assertEqual(self.visit(cookie), ("a", None))

    def test_it_is_replaced_when_its_backend_is_dead(self):
        backends = {each.name: each for each in self.backends(2)}
        self.serve(by_cookie(backends.values()))
        home, cookie = self.visit()
        backends.pop(home).stop()
        new_home, new_cookie = self.visit(cookie)
        self.assertIn(new_home, backends)
        self.assertNotIn(new_cookie, (None, cookie))

    def test_the_first_valid_one_of_several_counts(self):
        self.serve(by_cookie(self.backends(3)))
        (home, first), (_, second) = self.visit(), self.visit()
        self.assertEqual({self.visit(f"route=stale; route=; {first}; {second}") for _ in range(4)},
                         {(home, None)})

    def test_one_that_names_a_backend_that_is_down_yields_to_a_later_one(self):
        backends = {each.name: each for each in self.backends(3)}
        self.serve(by_cookie(backends.values()) | {"health_check": {"interval": "50ms"}})
        client = self.client()
        cookies = {}
        wait_until(lambda: cookies.update([self.visit(client=client)]) or len(cookies) == 3,
                   "each backend has answered")
        backends["a"].stop()
        self.proxy.await_state("a", "down")
        self.assertEqual({self.visit(f"{cookies['a']}; {cookies['b']}") for _ in range(4)},
                         {("b", None)})

    def test_it_is_secure_if_a_trusted_proxy_was_reached_over_https(self):
        self.serve(by_cookie(self.backends(1)), trusted_proxies=["127.0.0.0/8"])
        self.assertEqual(["Secure" in self.client().get("/", {"X-Forwarded-Proto": each})
                          .headers.get("Set-Cookie") for each in ("https", "HTTPS, http", "http")],
                         [True, True, False])

    def test_one_that_names_no_backend_is_replaced(self):
        self.serve(by_cookie(self.backends(1)))
        _, genuine = self.visit()
        for value in ("", "0", "zz", "f" * 16, "9" * 3000):
            self.assertEqual(self.visit(f"route={value}"), ("a", genuine))


class Split(ProxyTest):
    def serve_split(self, main, canary):
        self.proxy.start(routes=[{"pools": {"main": 60, "canary": 40}}], pools={
            name: pool(self.backends(2), strategy="round_robin", **options)
            for name, options in (("main", main), ("canary", canary))})

    def backends_of_visitors(self):
        """Which backends each of 40 visitors saw in five requests."""
        client, seen = self.client(), []
        for visitor in range(40):
            jar, backends = {}, set()
            for _ in range(5):
                cookie = "; ".join(f"{name}={value}" for name, value in jar.items()) or "a=1"
                response = client.get("/", {"Cookie": cookie, "X-User": str(visitor)})
                jar.update(each.partition(";")[0].split("=")
                           for each in response.headers.all("Set-Cookie"))
                backends.add(response.backend)
            seen.append("".join(sorted(backends)))
        return seen

    def assert_each_stays(self, main, canary):
        self.serve_split({"sticky": main}, {"sticky": canary})
        self.assertEqual(set(self.backends_of_visitors()), set("abcd"))

    def test_clients_stay_when_both_pools_set_one_cookie(self):
        self.assert_each_stays({"cookie": "lb"}, {"cookie": "lb"})

    def test_clients_stay_when_each_pool_has_its_own_cookie(self):
        self.assert_each_stays({"cookie": "main"}, {"cookie": "canary"})

    def test_clients_stay_when_both_pools_remember_a_key(self):
        self.assert_each_stays({"key": "header:X-User"}, {"key": "header:X-User"})

    def test_a_pool_that_alone_is_sticky_does_not_collect_the_clients(self):
        self.serve_split({}, {"sticky": {"key": "client_ip"}})
        self.assertGreater(sum("a" in each for each in self.backends_of_visitors()), 10)
