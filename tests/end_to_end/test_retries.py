"""Which requests are sent to a second backend, and which never are."""

import random
import sys
import time

from tests.support import programs
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import answer, die, echo, stay_silent
from tests.support.load import Load, statuses
from tests.support.ports import black_hole, free_address

ONE_PROCESS_BACKEND = """
import sys, threading
from tests.support.backend import Backend
Backend("victim", address=sys.argv[1], record=False)
threading.Event().wait(300)
"""


@over_http1_and_http2
class Retries(ProxyTest):
    def serve_after(self, first, **options):
        """`first` is always tried first; the backend returned is its backup, and echoes."""
        second = self.backend(echo)
        self.serve(pool([first, second.entry(backup=True)], ejection="off", **options))
        return second

    def test_after_a_refused_connect_any_request_goes_elsewhere_body_and_all(self):
        self.serve_after(free_address())
        body = random.Random(1).randbytes(3 << 20)
        self.assertTrue(self.client().request("POST", body=body).body == body)
        self.proxy.await_metric("backend_failures_total", 1, reason="connect")

    def test_after_a_connect_timeout_any_request_goes_elsewhere_body_and_all(self):
        self.serve_after(self.enterContext(black_hole()), timeouts={"connect": "300ms"})
        stream = self.client().start("POST", has_body=True)
        stream.send(bytes(200000))
        stream.finish()
        self.assertEqual(len(stream.response().body), 200000)

    def test_refused_connects_are_outside_the_budget(self):
        self.serve_after(free_address(), retries={"budget": 0})
        self.assertEqual(statuses(self.client(), 300), {200: 300})
        self.assertEqual(self.proxy.metric("pool_retries_denied_total"), 0)

    def test_an_idempotent_request_is_repeated_after_a_reset(self):
        self.serve_after(self.backend(die))
        client = self.client()
        for method in ("GET", "HEAD", "OPTIONS", "DELETE"):
            self.assertEqual(client.request(method).backend, "b")
        body = random.Random(1).randbytes(60000)
        self.assertTrue(client.request("PUT", body=body).body == body)
        self.proxy.await_metric("pool_retries_total", 5)

    def test_a_chunked_put_is_repeated_with_its_trailers(self):
        second = self.serve_after(self.backend(die))
        stream = self.client().start("PUT", has_body=True)
        stream.send(b"one ")
        stream.send(b"two")
        stream.finish({"X-Sum": "1"})
        self.assertEqual(stream.response().body, b"one two")
        self.assertEqual(second.requests[0].trailers.get("X-Sum"), "1")

    def test_a_put_is_repeated_in_the_middle_of_its_upload(self):
        def die_after_a_piece(request):
            next(request.pieces)
            request.wire.reset()
        second = self.serve_after(self.backend(die_after_a_piece))
        stream = self.client().upload(7, "PUT")
        stream.send(b"one ")
        second.await_requests()
        stream.send(b"two")
        stream.finish()
        self.assertEqual(stream.response().body, b"one two")

    def test_a_get_is_repeated_after_a_response_timeout(self):
        second = self.serve_after(self.backend(stay_silent), timeouts={"response": "200ms"})
        self.client().start()
        second.await_requests()
        self.assertEqual(self.proxy.metric("backend_failures_total", backend="a", reason="timeout"),
                         1)

    def test_other_methods_are_never_delivered_twice(self):
        first = self.backend(die)
        second = self.serve_after(first)
        for method, body in (("POST", b"pay"), ("POST", None), ("PATCH", b"x"), ("BREW", None)):
            self.assert_proxy_error(self.client().request(method, body=body), 502, "backend_failed")
        self.assertEqual((len(first.requests), second.accepted), (4, 0))

    def test_a_post_is_not_repeated_after_a_response_timeout(self):
        second = self.serve_after(self.backend(stay_silent), timeouts={"response": "100ms"})
        self.assertEqual(self.client().request("POST", body=b"pay").status, 504)
        self.assertEqual(second.accepted, 0)

    def test_a_put_whose_body_is_no_longer_at_hand_is_not_repeated(self):
        second = self.serve_after(self.backend(die))
        self.assertEqual(self.client().request("PUT", body=bytes(1 << 20)).status, 502)
        self.assertEqual(second.accepted, 0)

    def test_a_5xx_is_the_backends_answer_and_is_not_repeated(self):
        second = self.serve_after(self.backend(answer(503)))
        self.assertEqual(self.client().get().backend, "a")
        self.assertEqual(second.accepted, 0)

    def test_each_attempt_takes_another_backend_up_to_attempts(self):
        backends = self.backends(5, die)
        for attempts, tried in ((1, 1), (3, 3), (10, 5)):
            proxy = self.another_proxy()
            proxy.start(pools={"web": pool(backends, retries={"attempts": attempts})})
            self.assertEqual(self.http1(proxy.address).get(f"/{attempts}").status, 502)
            counts = [sum(request.target == f"/{attempts}" for request in each.requests)
                      for each in backends]
            self.assertEqual(sorted(counts), [0] * (5 - tried) + [1] * tried)

    def test_refused_connects_count_towards_attempts_that_the_file_sets(self):
        self.serve(pool([free_address() for _ in range(5)], retries={"attempts": 2}))
        self.assertEqual(self.client().get().status, 502)
        self.proxy.await_metric("backend_failures_total", 2)

    def test_the_budget_stops_a_storm(self):
        self.serve(pool(self.backends(3, die), ejection="off"))
        began = time.monotonic()
        self.assertEqual(statuses(self.client(), 300), {502: 300})
        floor = 10 * (time.monotonic() - began + 10)
        metrics = self.proxy.metrics()
        self.assertLessEqual(metrics.value("pool_retries_total"), 0.2 * 300 + floor)
        self.assertGreaterEqual(metrics.value("pool_retries_total"), 50)
        self.assertGreater(metrics.value("pool_retries_denied_total"), 0)

    def test_no_get_fails_when_one_of_three_backends_is_killed_under_load(self):
        address = free_address()
        victim = self.enterContext(
            programs.serving(address, sys.executable, "-B", "-c", ONE_PROCESS_BACKEND, address))
        self.serve(pool([address, *self.backends(2)]))
        with Load(self.client() for _ in range(8)) as load:
            load.await_more(300)
            victim.kill()
            victim.wait()
            load.await_more(300)
        self.assertEqual(set(load.statuses), {200})
        self.assertIn("victim", load.backends)
