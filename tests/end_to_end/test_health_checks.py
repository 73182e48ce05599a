"""Active health checks."""

import queue
import signal
import time

from tests.support.case import ProxyTest, pool
from tests.support.handlers import Gate, answer, by_target, stay_silent
from tests.support.load import spread
from tests.support.waiting import wait_until


def checked(backends, **check):
    check = {"path": "/health", "interval": "30ms", "timeout": "1m", "rise": 1, "fall": 1, **check}
    return pool(backends, strategy="round_robin", health_check=check)


def health(handler):
    return by_target({"/health": handler})


class HealthChecks(ProxyTest):
    def test_a_check_hangs_up_on_a_backend_that_ignores_connection_close(self):
        backend = self.backend()
        self.serve(pool([backend], health_check={"interval": "5m", "timeout": "5m"}))
        backend.await_requests()
        backend.await_no_connections()

    def test_a_check_that_is_answered_while_the_checker_is_held_up_passes(self):
        gate = Gate()
        backend = self.backend(health(gate.before_head))
        self.serve(checked([backend], timeout="1s"))
        backend.await_requests()
        self.proxy.process.send_signal(signal.SIGSTOP)  # as a long reload holds its thread
        gate.open()
        time.sleep(1.2)  # the length of the hold-up
        self.proxy.process.send_signal(signal.SIGCONT)
        backend.await_requests(2)
        self.assertNotIn("timed out", self.proxy.log())

    def test_a_failing_backend_gets_no_traffic_until_it_passes_again(self):
        suspect, good = self.backends(2)
        self.serve(checked([suspect, good]))
        suspect.handler = health(answer(503))
        self.proxy.await_state("a", "down")
        self.assertEqual(spread(self.client(), 10), {"b": 10})
        self.assertEqual(self.proxy.metrics().by_backend("backend_up"), {"a": 0, "b": 1})
        self.assertIn("503", self.proxy.status()["pools"]["web"]["backends"][0]["reason"])
        self.proxy.await_log("503")
        suspect.handler = health(answer(200))
        self.proxy.await_state("a", "up")
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})

    def test_fall_and_rise_count_results_in_a_row(self):
        results = queue.Queue()
        backend = self.backend(health(lambda request: request.respond(results.get())))
        self.serve(checked([backend, self.backend()], rise=2, fall=3))
        script = [(200, "up"), (500, "up"), (500, "up"), (200, "up"), (500, "up"), (500, "up"),
                  (500, "down"), (200, "down"), (500, "down"), (200, "down"), (200, "up")]
        for count, (status, state) in enumerate(script, start=1):
            results.put(status)
            backend.await_requests(count + 1)  # the next check has begun, so this one has counted
            self.assertEqual(self.proxy.states()["a"], state, f"after check {count}")

    def test_a_refused_connection_fails_the_check(self):
        dead, good = self.backends(2)
        self.serve(checked([dead, good]))
        dead.stop()
        self.proxy.await_state("a", "down")

    def test_a_check_that_takes_too_long_fails(self):
        self.serve(checked([self.backend(health(stay_silent))], timeout="30ms"))
        self.proxy.await_state("a", "down")

    def test_path_host_and_statuses_are_as_configured(self):
        locked, open_to_all = self.backend(answer(401)), self.backend()
        self.serve(checked([locked, open_to_all], path="/ping?deep=1", host="app.test",
                           statuses=[401]))
        self.proxy.await_state("b", "down")
        check = locked.await_requests(3)
        self.assertEqual((check.method, check.target, check.headers.get("Host")),
                         ("GET", "/ping?deep=1", "app.test"))
        self.assertEqual(self.proxy.states()["a"], "up")

    def test_interim_responses_and_a_missing_reason_do_not_fail_a_check(self):
        backend = self.backend(lambda request: request.wire.send(
            b"HTTP/1.1 103 Early Hints\r\n\r\nHTTP/1.1 204\r\n\r\n"))
        self.serve(checked([backend]))
        backend.await_requests(3)
        self.assertEqual(self.proxy.states()["a"], "up")

    def test_with_every_backend_failing_the_answer_is_503(self):
        self.serve(checked([self.backend(health(answer(500)))]))
        self.proxy.await_state("a", "down")
        self.assert_proxy_error(self.client().get(), 503, "no_backend")

    def test_there_is_one_checker_however_many_workers_and_reloads(self):
        backend = self.backend()
        self.serve(checked([backend], interval="100ms"), workers=4)
        for limit in (100, 200, 300):
            self.proxy.reload(limits={"connections": limit})
        began, before = time.monotonic(), len(backend.requests)
        backend.await_requests(before + 8)
        self.assertGreater(time.monotonic() - began, 0.45)
        self.assertEqual(self.proxy.metric("backend_requests_total"), 0)

    def test_a_new_backend_is_checked_at_once_and_gets_no_traffic_until_it_passes(self):
        gate = Gate()
        old, new = self.backend(), self.backend(health(gate.before_head))
        self.serve(checked([old], interval="10m", rise=3))
        self.change_pool(checked([old, new], interval="10m", rise=3))
        new.await_requests()
        self.assertEqual(self.proxy.states()["b"], "pending")
        self.assertEqual(spread(self.client(), 10), {"a": 10})
        gate.open()
        self.proxy.await_state("b", "up")
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})

    def test_at_start_up_backends_serve_while_their_first_check_runs(self):
        self.serve(checked(self.backends(2, health(stay_silent))))
        self.assertEqual(spread(self.client(), 10), {"a": 5, "b": 5})

    def test_one_failure_is_enough_for_a_backend_that_has_never_passed(self):
        self.serve(checked([self.backend(answer(500)), self.backend()], interval="10m", fall=3))
        self.proxy.await_state("a", "down")

    def test_a_named_backend_that_moves_is_checked_before_it_serves(self):
        gate = Gate()
        steady, old, new = self.backend(), self.backend(), self.backend(health(gate.before_head))
        self.serve(checked([steady, old], interval="10m", rise=3))
        old.await_requests()
        self.change_pool(checked([steady, new.entry(name="b")], interval="10m", rise=3))
        self.assertEqual(self.proxy.states()["b"], "pending")
        self.assertEqual(spread(self.client(), 10), {"a": 10})
        gate.open()
        self.proxy.await_state("b", "up")

    def test_a_named_backend_that_moves_ramps_up(self):
        steady, old, new = self.backends(3)
        self.serve(pool([steady, old], slow_start="1h"))
        self.change_pool(pool([steady, new.entry(name="b")], slow_start="1h"))
        self.assertLess(spread(self.client(), 200)["c"], 40)

    def test_new_backends_serve_unchecked_when_the_pool_would_be_empty(self):
        old, new = self.backend(), self.backend(health(stay_silent))
        self.serve(checked([old]))
        self.change_pool(checked([new]))
        self.assertEqual(spread(self.client(), 5), {"b": 5})

    def test_a_backend_that_is_down_stays_down_through_a_reload(self):
        sick, good, new = self.backend(health(answer(500))), *self.backends(2)
        self.serve(checked([sick, good]))
        self.proxy.await_state("a", "down")
        sick.handler = health(stay_silent)
        sick.await_requests(len(sick.requests) + 1)
        self.change_pool(checked([new, good, sick]))
        self.assertEqual(self.proxy.states()["a"], "down")
        self.assertNotIn("a", spread(self.client(), 12))

    def test_taking_the_check_away_brings_a_backend_back(self):
        sick = self.backend(health(answer(500)))
        self.serve(checked([sick]))
        self.proxy.await_state("a", "down")
        self.change_pool(pool([sick]))
        self.assertEqual(self.client().get().backend, "a")

    def test_a_removed_backend_is_no_longer_checked(self):
        removed, kept = self.backends(2)
        self.serve(checked([removed, kept]))
        self.change_pool(checked([kept]))
        wait_until(lambda: "a" not in self.proxy.states(), "a has gone")
        before = len(removed.requests)
        kept.await_requests(len(kept.requests) + 8)
        self.assertLessEqual(len(removed.requests), before + 1)
