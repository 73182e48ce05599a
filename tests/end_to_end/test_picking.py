"""Which backend a request goes to, by load, weight and role."""

import time

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, by_target, never_finish
from tests.support.load import spread
from tests.support.waiting import wait_until

# A request without the key is balanced by load, so these behave alike on plain GETs.
STRATEGIES = ["random", "power_of_two", "round_robin", "least_loaded", "peak_ewma",
              {"type": "consistent_hash", "key": "header:X-Key"},
              {"type": "rendezvous", "key": "header:X-Key"}]
HOLDING = by_target({"/hold": never_finish})


class LoadTest(ProxyTest):
    def hold(self, headers=()):
        """Opens a request that stays in flight, and returns its backend's name."""
        return self.client().start("GET", "/hold", headers).head().backend


@over_http1_and_http2
class ByLoad(LoadTest):
    def assert_the_busy_backend_is_avoided(self, strategy):
        self.serve(pool(self.backends(2, HOLDING), strategy=strategy))
        busy = self.hold()
        for _ in range(30):  # new connections, so that both workers pick
            self.assertNotEqual(self.client().get().backend, busy)
            self.proxy.await_metric("backend_in_flight", 1)

    def test_two_choices_send_every_request_to_the_idle_one_of_two(self):
        self.assert_the_busy_backend_is_avoided("power_of_two")

    def test_least_loaded_avoids_the_busy_backend(self):
        self.assert_the_busy_backend_is_avoided("least_loaded")

    def test_a_request_without_its_key_is_balanced_by_load(self):
        self.assert_the_busy_backend_is_avoided({"type": "consistent_hash", "key": "cookie:id"})

    def test_as_many_choices_as_backends_fill_them_by_weight(self):
        backends = self.backends(3, HOLDING)
        self.serve(pool([each.entry(weight=weight) for each, weight in zip(backends, (1, 2, 3))],
                        strategy={"type": "power_of_two", "choices": 3}))
        for _ in range(18):
            self.hold()
        self.assertEqual(self.proxy.metrics().by_backend("backend_in_flight"),
                         {"a": 3, "b": 6, "c": 9})


class HotKeys(LoadTest):
    HOT = {"X-Key": "hot"}

    def serve_ring(self, **options):
        ring = {"type": "consistent_hash", "key": "header:X-Key", **options}
        self.serve(pool(self.backends(4, HOLDING), strategy=ring))

    def test_without_a_bound_a_hot_key_stays_on_its_owner(self):
        self.serve_ring()
        self.assertEqual(len({self.hold(self.HOT) for _ in range(10)}), 1)

    def test_with_a_bound_no_backend_exceeds_it_and_the_spill_has_a_fixed_order(self):
        self.serve_ring(max_load_factor=1.25)
        order = []
        for count in range(1, 25):
            order.append(self.hold(self.HOT))
            self.assertLessEqual(order.count(order[-1]), -(-5 * count // 16))
        self.assertEqual(order.count(order[0]), 8)
        replica = self.another_proxy()
        replica.start(pools=self.proxy.settings["pools"])
        self.assertEqual([self.client(replica.address).start("GET", "/hold", self.HOT)
                          .head().backend for _ in order], order)

    def test_with_two_choices_a_key_has_two_owners_that_share_its_load(self):
        self.serve_ring(choices=2)
        owners = [self.hold(self.HOT) for _ in range(12)]
        self.assertEqual([owners.count(owner) for owner in set(owners)], [6, 6])


class ByWeightAndRole(ProxyTest):
    def test_little_traffic_is_spread_in_proportion_to_weight(self):
        light, medium, heavy = self.backends(3)
        entries = [light.entry(), medium.entry(weight=2), heavy.entry(weight=5)]
        self.serve(pool(entries))
        for strategy in ("random", "power_of_two", "least_loaded", STRATEGIES[-2]):
            with self.subTest(strategy):
                self.change_pool(pool(entries, strategy=strategy))
                counts = spread(self.client(), 1600)
                for name, expected in (("a", 200), ("b", 400), ("c", 1000)):
                    self.assertAlmostEqual(counts[name], expected, delta=110)  # 5.5 sigma or more

    def test_round_robin_interleaves_weights(self):
        light, heavy = self.backends(2)
        self.serve(pool([light.entry(weight=2), heavy.entry(weight=4)], strategy="round_robin"))
        client = self.client()
        order = "".join(client.get().backend for _ in range(24))
        self.assertEqual(order.count("a"), 8)
        self.assertNotRegex(order, "aa|bbbb")

    def test_every_strategy_leaves_out_draining_and_backup_backends(self):
        draining, backup, active = self.backends(3)
        entries = [draining.entry(drain=True), backup.entry(backup=True), active]
        self.serve(pool(entries))
        for strategy in STRATEGIES:
            with self.subTest(strategy):
                self.change_pool(pool(entries, strategy=strategy))
                client = self.client()
                self.assertEqual({client.get("/", {"X-Key": str(key)}).backend
                                  for key in range(30)}, {"c"})

    def test_with_every_backend_draining_the_answer_is_503(self):
        self.serve(pool([self.backend().entry(drain=True)]))
        self.assert_proxy_error(self.client().get(), 503, "no_backend")

    def test_a_backup_serves_only_while_the_others_cannot(self):
        primary, backup = self.backends(2)
        self.serve(pool([primary, backup.entry(backup=True)], ejection={"duration": "100ms"}))
        client = self.client()
        primary.stop()
        self.assertEqual(spread(client, 10), {"b": 10})
        primary.start()
        wait_until(lambda: client.get().backend == "a", "the primary serves again")
        self.assertEqual(spread(client, 10), {"a": 10})

    def test_a_backend_that_joins_starts_slowly(self):
        old, new = self.backends(2)
        self.serve(pool([old], slow_start="1h"))
        self.change_pool(pool([old, new], slow_start="1h"))
        self.assertLess(spread(self.client(), 400)["b"], 100)

    def test_a_backend_that_returns_starts_slowly(self):
        steady, flaky = self.backend(), self.backend(answer(500))
        self.serve(pool([steady, flaky], slow_start="1h",
                        health_check={"path": "/", "interval": "30ms", "timeout": "1m"}))
        self.proxy.await_state("b", "down")
        flaky.handler = answer(200)
        self.proxy.await_state("b", "up")
        self.assertLess(spread(self.client(), 400)["b"], 100)

    def test_a_backend_that_comes_back_from_drain_starts_slowly(self):
        steady, drained = self.backends(2)
        self.serve(pool([steady, drained.entry(drain=True)], slow_start="1h"))
        self.change_pool(pool([steady, drained], slow_start="1h"))
        self.assertGreater(spread(self.client(), 200)["a"], 150)

    def test_slow_start_ends_in_a_full_share(self):
        old, new = self.backends(2)
        self.serve(pool([old], slow_start="300ms"))
        self.change_pool(pool([old, new], slow_start="300ms"))
        client = self.client()
        wait_until(lambda: spread(client, 200)["b"] >= 95, "b has half of the traffic")

    def test_peak_ewma_prefers_the_quick_backend(self):
        def slowly(request):
            time.sleep(0.25)
            request.respond()
        self.serve(pool([self.backend(slowly), *self.backends(2)], strategy="peak_ewma"))
        self.assertLess(spread(self.client(), 200)["a"], 20)

    def test_peak_ewma_does_not_take_a_quick_failure_for_a_quick_answer(self):
        def at_ease(request):
            time.sleep(0.003)
            request.respond()
        self.serve(pool([self.backend(answer(500)), *self.backends(2, at_ease)],
                        strategy="peak_ewma", ejection="off"))
        self.assertLess(spread(self.client(), 100)["a"], 34)
