"""Taking out a backend for what happens to real requests."""

import time

from tests.support.backend import Request
from tests.support.case import ProxyTest, pool
from tests.support.handlers import Gate, answer, by_target, die, stay_silent
from tests.support.load import Load, spread, statuses
from tests.support.ports import free_address
from tests.support.waiting import wait_until

FOR_GOOD = {"failures": 5, "duration": "5m"}


class Ejection(ProxyTest):
    def serve_beside_a_good_one(self, handler, ejection, **options):
        suspect = self.backend(handler)
        self.serve(pool([suspect, self.backend()], strategy="round_robin", ejection=ejection,
                        **options))
        return suspect

    def request_until(self, condition, what):
        client = self.client()
        wait_until(lambda: client.get() and condition(), what)

    def test_a_backend_that_answers_500_at_once_fails_under_two_percent_of_requests(self):
        self.serve(pool([self.backend(answer(500)), *self.backends(2)]))
        with Load(self.client() for _ in range(8)) as load:
            load.await_more(1500)
        self.assertLess(load.statuses[500], 0.02 * load.total)
        self.assertEqual(self.proxy.metric("backend_ejections_total", backend="b"), 0)

    def test_the_fifth_failure_in_a_row_ejects_and_says_why_once(self):
        self.serve_beside_a_good_one(answer(503), FOR_GOOD)
        self.assertEqual(statuses(self.client(), 40), {503: 5, 200: 35})
        self.assertEqual(self.proxy.states(), {"a": "ejected", "b": "up"})
        metrics = self.proxy.metrics()
        self.assertEqual(metrics.by_backend("backend_up"), {"a": 0, "b": 1})
        self.assertEqual(metrics.value("backend_failures_total", reason="status"), 5)
        self.assertEqual(metrics.value("backend_ejections_total"), 1)
        self.assertEqual(metrics.value("pool_available_backends"), 1)
        self.proxy.await_log("is ejected for 300s after consecutive failures: status 503")
        self.assertEqual(self.proxy.log().count("ejected"), 1)

    def ejected(self):
        return list(self.proxy.states().values()).count("ejected")

    def test_one_sticky_client_that_draws_500s_ejects_at_most_half_of_the_pool(self):
        def fail_for_one_client(request):
            request.respond(500 if request.headers.get("X-User") == "unlucky" else 200)
        self.serve(pool(self.backends(4, fail_for_one_client), ejection=FOR_GOOD,
                        sticky={"key": "header:X-User"}))
        client = self.client()
        for _ in range(60):
            client.get(headers={"X-User": "unlucky"})
            self.assertEqual(client.get().status, 200)
            self.assertLessEqual(self.ejected(), 2)
        self.assertGreaterEqual(len(spread(client, 60)), 2)

    def test_max_fraction_bounds_what_statuses_eject_and_the_rest_keep_their_share(self):
        backends = [*self.backends(3, answer(500)), self.backend()]
        self.serve(pool(backends, ejection={**FOR_GOOD, "max_fraction": 0}))
        for fraction, most in ((0, 0), (0.25, 1), (0.7, 2), (1, 3)):
            self.change_pool(pool(backends, strategy="round_robin",
                                  ejection={**FOR_GOOD, "max_fraction": fraction}))
            statuses(self.client(), 60)
            self.assertEqual(self.ejected(), most)
            self.assertAlmostEqual(statuses(self.client(), 60)[200], 60 / (4 - most), delta=6)

    def test_max_fraction_does_not_bound_other_failures(self):
        def garble(request):
            request.wire.send(b"nonsense\r\n\r\n")
        self.serve(pool([free_address(), self.backend(die), self.backend(garble), self.backend()],
                        ejection={**FOR_GOOD, "max_fraction": 0}))
        self.request_until(lambda: self.ejected() == 3, "three are ejected")

    def test_failures_on_different_workers_add_up(self):
        suspect = self.serve_beside_a_good_one(answer(500), FOR_GOOD)
        for _ in range(30):
            self.client().get()
        self.assertEqual(len(suspect.requests), 5)

    def test_resets_eject(self):
        self.serve_beside_a_good_one(die, FOR_GOOD)
        self.assertEqual(statuses(self.client(), 30), {200: 30})
        self.assertEqual(self.proxy.states()["a"], "ejected")

    def test_refused_connects_eject(self):
        self.serve_beside_a_good_one(Request.respond, FOR_GOOD).stop()
        self.assertEqual(statuses(self.client(), 30), {200: 30})
        self.assertEqual(self.proxy.metric("backend_failures_total", reason="connect"), 5)

    def test_timeouts_eject(self):
        self.serve_beside_a_good_one(stay_silent, {"failures": 2}, timeouts={"response": "100ms"})
        self.request_until(lambda: self.proxy.states()["a"] == "ejected", "a is ejected")

    def test_a_success_starts_the_count_again(self):
        def mostly_failing(request):
            request.respond(500 if len(request.backend.requests) % 5 else 200)
        self.serve_beside_a_good_one(mostly_failing, FOR_GOOD)
        self.assertEqual(spread(self.client(), 60), {"a": 30, "b": 30})

    def test_4xx_answers_do_not_eject(self):
        self.serve_beside_a_good_one(answer(429), FOR_GOOD)
        self.assertEqual(spread(self.client(), 40), {"a": 20, "b": 20})

    def test_it_can_be_turned_off(self):
        self.serve_beside_a_good_one(answer(500), "off")
        self.assertEqual(spread(self.client(), 40), {"a": 20, "b": 20})

    def test_a_url_that_fails_everywhere_ejects_nobody(self):
        backends = self.backends(4, by_target({"/bug": answer(500), "/crash": die}))
        self.serve(pool(backends))
        for strategy in ("power_of_two", {"type": "consistent_hash", "key": "uri"}):
            self.change_pool(pool(backends, strategy=strategy))
            client = self.client()
            for target in ("/bug", "/crash") * 2:
                for _ in range(30):
                    client.get(target)
                self.assertEqual(statuses(client, 10), {200: 10})
        self.assertEqual(self.proxy.metric("backend_ejections_total"), 0)

    def test_a_url_that_times_out_everywhere_ejects_nobody(self):
        self.serve(pool(self.backends(4, by_target({"/report": stay_silent})),
                        timeouts={"response": "300ms"}))
        for stream in [self.client().start(target="/report") for _ in range(30)]:
            self.assertEqual(stream.response().status, 504)
        statuses(self.client(), 20)
        self.assertEqual(self.proxy.metric("backend_ejections_total"), 0)

    def test_a_bad_url_leaves_the_site_on_its_primary_and_a_broken_primary_does_not(self):
        primary, backup = self.backends(2, by_target({"/bug": answer(500)}))
        self.serve(pool([primary, backup.entry(backup=True)]))
        client = self.client()
        for _ in range(20):
            client.get("/bug")
        self.assertEqual(spread(client, 20), {"a": 20})
        primary.handler = answer(500)
        self.assertEqual(statuses(client, 30), {500: 5, 200: 25})

    def test_traffic_returns_to_a_mended_backend_when_the_last_one_starts_to_fail(self):
        first, second = self.backend(answer(500)), self.backend()
        self.serve(pool([first, second], ejection=FOR_GOOD))
        self.request_until(lambda: self.proxy.states()["a"] == "ejected", "a is ejected")
        first.handler, second.handler = Request.respond, answer(500)
        self.request_until(lambda: self.proxy.states() == {"a": "up", "b": "ejected"},
                           "they have changed places")

    def test_a_backend_that_hangs_is_ejected_while_its_clients_still_wait(self):
        self.serve_beside_a_good_one(stay_silent, "on")
        for _ in range(8):
            self.client().start()

        def is_ejected():
            self.client().start()
            time.sleep(0.1)
            return self.proxy.states()["a"] == "ejected"
        wait_until(is_ejected, "a is ejected")
        self.proxy.await_log("left unanswered")

    def test_a_backend_that_hangs_is_ejected_though_its_clients_give_up_first(self):
        self.serve_beside_a_good_one(stay_silent, "on")

        def is_ejected():
            streams = [self.client().start() for _ in range(6)]
            time.sleep(0.4)
            for stream in streams:
                stream.abort()
            return self.proxy.states()["a"] == "ejected"
        wait_until(is_ejected, "a is ejected")

    def test_a_backend_that_hangs_in_a_body_of_known_length_is_ejected(self):
        def stall(request):
            request.wire.send(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart")
            stay_silent(request)
        self.serve_beside_a_good_one(stall, "on")

        def is_ejected():
            streams = [self.client().start() for _ in range(6)]
            time.sleep(0.7)
            for stream in streams:
                stream.abort()
            return self.proxy.states()["a"] == "ejected"
        wait_until(is_ejected, "a is ejected")

    def test_a_client_that_closes_at_once_says_nothing_of_its_backend(self):
        silent = self.backend(stay_silent)
        self.serve(pool([silent]))
        wire = self.connect()
        wire.send(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        wire.close()
        self.proxy.await_metric("backend_abandoned_total", 1)
        self.assertLess(self.proxy.metric("backend_response_seconds_sum"), 0.5)

    def test_a_backend_that_fails_a_third_of_its_requests_is_ejected(self):
        def flaky(request):
            request.respond(200 if len(request.backend.requests) % 3 else 500)
        self.serve_beside_a_good_one(flaky, "on")
        with Load([self.client()]):
            self.proxy.await_state("a", "ejected")
        self.proxy.await_log("more often than its peers")

    def test_no_request_fails_when_eight_of_ten_backends_refuse(self):
        self.serve(pool([*(free_address() for _ in range(8)), *self.backends(2)]))
        self.assertEqual(statuses(self.client(), 40), {200: 40})

    def test_a_pool_that_fails_open_serves_though_every_check_fails(self):
        backends = self.backends(2, by_target({"/healthz": answer(503)}))
        self.serve(pool(backends, strategy="round_robin",
                        health_check={"path": "/healthz", "fail_open": True}))
        wait_until(lambda: set(self.proxy.states().values()) == {"down"}, "both are down")
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})

    def test_with_every_backend_ejected_the_first_to_return_serves_at_once(self):
        backends = self.backends(3)
        self.serve(pool(backends, ejection=FOR_GOOD))
        for backend in backends:
            backend.stop()
        client = self.client()
        self.assertEqual(statuses(client, 10), {502: 10})
        self.assertEqual(self.proxy.metric("backend_up"), 0)
        backends[1].start()
        self.assertEqual(spread(client, 10), {"b": 10})

    def test_a_backend_returns_through_one_trial_request(self):
        suspect = self.serve_beside_a_good_one(answer(500), {"failures": 1, "duration": "300ms"})
        self.request_until(lambda: suspect.requests, "a has failed")
        gate = Gate()
        suspect.handler = gate.before_head
        with Load(self.client() for _ in range(4)) as load:
            suspect.await_requests(2)
            load.await_more(50)
            self.assertEqual(len(suspect.requests), 2)
            gate.open()
            suspect.await_requests(20)
        self.assertEqual(self.proxy.states()["a"], "up")

    def test_each_failed_trial_doubles_the_time_out(self):
        times = []

        def fail(request):
            times.append(time.monotonic())
            request.respond(500)
        self.serve_beside_a_good_one(fail, {"failures": 1, "duration": "100ms"})
        self.request_until(lambda: len(times) >= 4, "three trials have failed")
        for earlier, later, least in zip(times, times[1:], (0.1, 0.2, 0.4)):
            self.assertGreater(later - earlier, 0.9 * least)

    def test_repeated_errors_do_not_flood_the_log(self):
        self.serve_beside_a_good_one(Request.respond, "off").stop()
        statuses(self.client(), 600)
        self.assertLess(len(self.proxy.log().splitlines()), 60)
