"""Connections to backends: when they are reused, and when they must not be."""

from tests.support.backend import Request
from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, by_target, die, echo, verbatim
from tests.support.load import statuses

STRAY = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray"


def close_on_reuse(request):
    (echo if request.sequence == 1 else die)(request)


@over_http1_and_http2
class Pooling(ProxyTest):
    def serve_pooled(self, handler=Request.respond, pooled_idle="5m", **options):
        backend = self.backend(handler)
        self.serve(pool([backend], timeouts={"pooled_idle": pooled_idle}, **options), workers=1)
        return backend

    def assert_not_reused_after(self, response, method="GET"):
        backend = self.serve_pooled(by_target({"/first": verbatim(response)}))
        client = self.client()
        self.assertLess(client.request(method, "/first").status, 300)
        self.assertEqual(client.request("POST", body=b"x").body, b"a")
        self.assertEqual([each.connection for each in backend.requests], [1, 2])

    def test_one_connection_serves_one_client_after_another(self):
        backend = self.serve_pooled()
        for _ in range(5):
            self.assertEqual(statuses(self.client(), 4), {200: 4})
        self.assertEqual((backend.accepted, self.proxy.metric("backend_connections")), (1, 1))

    def test_the_newest_connection_is_used_first(self):
        gate = Gate()
        backend = self.serve_pooled(by_target({"/slow": gate.before_head}))
        client, slow = self.client(), self.client().start("GET", "/slow")
        newest = backend.await_requests().connection
        client.get()
        gate.open()
        slow.response()
        statuses(client, 3)
        self.assertEqual([each.connection for each in backend.requests[2:]], [newest] * 3)

    def test_an_idle_close_is_noticed_before_a_post_is_sent(self):
        backend, client = self.serve_pooled(), self.client()
        client.get()
        backend.drop_connections()
        self.proxy.await_metric("backend_connections", 0)
        self.assertEqual(client.request("POST", body=b"x").status, 200)
        self.assertEqual(self.proxy.metric("backend_failures_total"), 0)

    def test_a_close_at_reuse_costs_neither_an_attempt_nor_budget_nor_health(self):
        self.serve_pooled(close_on_reuse, retries={"attempts": 1, "budget": 0})
        self.assertEqual(statuses(self.client(), 60), {200: 60})
        metrics = self.proxy.metrics()
        self.assertEqual((metrics.value("backend_failures_total"), metrics.value("backend_up")),
                         (0, 1))

    def test_a_put_is_sent_again_with_its_body_after_a_close_at_reuse(self):
        self.serve_pooled(close_on_reuse)
        client = self.client()
        for body in (b"one", b"two", bytes(60000)):
            self.assertEqual(client.request("PUT", body=body).body, body)

    def test_the_resend_takes_a_fresh_connection_and_not_another_stale_one(self):
        gate = Gate()
        backend = self.serve_pooled(gate.before_head)
        streams = [self.client().start() for _ in range(4)]
        backend.await_requests(4)
        gate.open()
        for stream in streams:
            stream.response()
        backend.handler = close_on_reuse
        self.assertEqual(self.client().get().status, 200)
        self.assertEqual([each.sequence for each in backend.requests[4:]], [2, 1])

    def test_a_post_is_not_sent_again_after_a_close_at_reuse(self):
        backend, client = self.serve_pooled(close_on_reuse), self.client()
        client.get()
        self.assertEqual(client.request("POST", body=b"pay").status, 502)
        self.assertEqual([each.method for each in backend.requests], ["GET", "POST"])

    def test_a_keep_alive_timeout_of_the_backend_is_honoured(self):
        backend = self.serve_pooled(answer(200, headers={"Keep-Alive": "max=100, timeout=1"}))
        self.client().get()
        backend.await_no_connections()

    def test_a_connection_is_closed_after_pooled_idle(self):
        backend = self.serve_pooled(pooled_idle="100ms")
        self.client().get()
        backend.await_no_connections()
        self.proxy.await_metric("timeouts_total", 1, timeout="pooled_idle")

    def test_a_pooled_idle_of_zero_turns_pooling_off(self):
        backend = self.serve_pooled(pooled_idle="0s")
        statuses(self.client(), 3)
        self.assertEqual(backend.accepted, 3)

    def test_no_reuse_after_more_than_the_declared_length(self):
        self.assert_not_reused_after(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok" + STRAY)

    def test_no_reuse_after_bytes_behind_the_last_chunk(self):
        self.assert_not_reused_after(
            b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n" + STRAY)

    def test_no_reuse_after_a_body_in_answer_to_head(self):
        self.assert_not_reused_after(STRAY, "HEAD")

    def test_no_reuse_after_a_204_with_a_body(self):
        self.assert_not_reused_after(STRAY.replace(b"200", b"204"))

    def test_no_reuse_after_connection_close(self):
        self.assert_not_reused_after(
            b"HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 0\r\n\r\n")

    def test_no_reuse_after_http_1_0_without_keep_alive(self):
        self.assert_not_reused_after(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n")

    def test_no_reuse_after_bytes_that_come_while_idle(self):
        backend, client = self.serve_pooled(), self.client()
        client.get()
        backend.requests[0].wire.send(STRAY)
        backend.await_no_connections()
        self.assertEqual(client.get().body, b"a")
