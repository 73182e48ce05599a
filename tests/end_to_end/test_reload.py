"""What a reload keeps, what it changes, and what it lets finish."""

import socket

from tests.support.case import ProxyTest, over_http1_and_http2, pool
from tests.support.handlers import Gate, answer, by_target, never_finish, switch_protocols
from tests.support.load import Load, spread, statuses
from tests.support.ports import free_address, is_listening, split_address
from tests.support.waiting import wait_until

POOLED = {"pooled_idle": "5m"}


@over_http1_and_http2
class OpenConnections(ProxyTest):
    def test_thirty_swaps_of_the_whole_membership_under_load_lose_nothing(self):
        teams = [self.backends(2), self.backends(2)]
        strategies = ["power_of_two", "consistent_hash", "peak_ewma", "round_robin", "rendezvous"]
        self.serve(pool(teams[1]))
        with Load(self.client() for _ in range(6)) as load:
            for turn in range(30):
                self.change_pool(pool(teams[turn % 2], strategy=strategies[turn % 5]))
                load.await_more(12)
        self.assertEqual(set(load.statuses), {200})
        self.assertEqual(set(load.backends), set("abcd"))
        self.assertEqual(self.proxy.metric("client_connections_total"), 6)

    def test_a_removed_backend_finishes_its_requests_and_then_goes(self):
        gate = Gate()
        old = self.backend(by_target({"/download": gate.in_mid_body, "/slow": gate.before_head}))
        self.serve(pool([old], timeouts=POOLED))
        download = self.client().start("GET", "/download")
        slow, idle = self.client().start("GET", "/slow"), self.client()
        idle.get()
        old.await_requests(3)
        self.change_pool(pool([self.backend()], timeouts=POOLED))
        self.assertEqual(idle.get().backend, "b")
        self.assertEqual(self.proxy.metric("backend_in_flight", backend="a"), 2)
        self.assertEqual(self.proxy.states()["a"], "leaving")
        self.assertEqual(self.proxy.metric("pool_available_backends"), 1)
        gate.open()
        self.assertEqual((download.response().body, slow.response().body), (b"firstlast", b"a"))
        old.await_no_connections()
        wait_until(lambda: 'backend="a"' not in self.proxy.metrics().text, "its series have gone")

    def test_an_upload_outlives_its_pool_and_route(self):
        old = self.serve_one()
        stream = self.client().upload(6)
        stream.send(b"one")
        old.await_requests()
        self.proxy.reload(pools={"other": pool([self.backend()])})
        stream.send(b"two")
        stream.finish()
        self.assertEqual((stream.response().backend, old.requests[0].body), ("a", b"onetwo"))
        wait_until(lambda: 'pool="web"' not in self.proxy.metrics().text, "its series have gone")

    def test_new_routes_and_limits_apply_to_open_connections(self):
        self.serve_one()
        client = self.client()
        client.get()
        self.proxy.reload(routes=[{"path_prefix": "/only", "pool": "web"}],
                          limits={"body_bytes": 1})
        self.assertEqual(client.get().status, 404)
        self.assertEqual(client.request("POST", "/only", body=b"xx").status, 413)


class LiveState(ProxyTest):
    def test_a_websocket_outlives_its_backends_membership(self):
        self.serve_one(switch_protocols)
        client = self.http1()
        client.upgrade()
        self.change_pool(pool([self.backend()]))
        client.wire.send(b"ping")
        self.assertEqual(client.wire.read_exactly(4), b"ping")

    def test_a_backend_that_stays_keeps_its_load_counters_and_connections(self):
        kept = self.backend(by_target({"/hold": never_finish}))
        self.serve(pool([kept], timeouts=POOLED))
        self.client().start("GET", "/hold").head()
        client = self.client()
        statuses(client, 5)
        self.change_pool(pool([self.backend().entry(drain=True), kept.entry(weight=7)],
                              timeouts=POOLED, strategy="random"))
        statuses(client, 5)
        self.proxy.await_metric("backend_in_flight", 1, backend="a")
        metrics = self.proxy.metrics()
        self.assertEqual(metrics.value("backend_requests_total", backend="a"), 11)
        self.assertEqual(metrics.value("backend_weight", backend="a"), 7)
        self.assertEqual(kept.accepted, 2)

    def test_a_backend_that_leaves_and_returns_while_busy_has_one_series_with_its_load(self):
        busy, other = self.backend(never_finish), self.backend()
        self.serve(pool([busy]))
        self.client().start().head()
        self.change_pool(pool([other]))
        self.change_pool(pool([busy, other]))
        self.assertEqual([value for _, value in
                          self.proxy.metrics().series("backend_in_flight", backend="a")], [1])

    def test_an_ejected_backend_stays_ejected(self):
        failing, good, new = self.backend(answer(500)), *self.backends(2)
        options = {"strategy": "round_robin", "ejection": {"duration": "5m"}}
        self.serve(pool([failing, good], **options))
        statuses(self.client(), 12)
        self.change_pool(pool([new, good, failing], **options))
        self.assertEqual(spread(self.client(), 12), {"b": 6, "c": 6})

    def test_a_change_of_workers_says_that_it_needs_a_restart_and_the_rest_applies(self):
        self.serve_one()
        self.proxy.reload(workers=3, pools={"web": pool([self.backend()])})
        self.proxy.await_log("workers.*restart|restart.*workers")
        self.assertEqual((self.client().get().backend, self.proxy.status()["workers"]), ("b", 2))


class Listeners(ProxyTest):
    def listen_on(self, *addresses):
        return [{"address": address} for address in addresses]

    def test_one_can_be_added_and_another_removed_without_closing_its_clients(self):
        self.serve_one()
        old, new, client = self.proxy.address, free_address(), self.client()
        client.get()
        self.proxy.reload(listeners=self.listen_on(old, new))
        self.assertEqual(self.client(new).get().status, 200)
        self.proxy.reload(listeners=self.listen_on(new))
        wait_until(lambda: not is_listening(old), "the removed listener refuses")
        self.assertEqual(client.get().status, 200)
        self.proxy.reload(listeners=self.listen_on(old))
        self.assertEqual(self.client(old).get().status, 200)

    def test_one_that_stays_refuses_no_connection_during_reloads(self):
        self.serve_one()
        for turn in range(5):
            self.proxy.save(self.proxy.text(listeners=self.listen_on(free_address(),
                                                                     self.proxy.address)))
            wait_until(lambda: self.assertEqual(self.client().get().status, 200)
                       or self.proxy.metric("config_reloads_total") > turn, "it has reloaded")

    def test_one_that_cannot_be_bound_fails_the_whole_reload(self):
        self.serve_one()
        taken, free = free_address(), free_address()
        self.enterContext(socket.create_server(split_address(taken)))
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(listeners=self.listen_on(free, taken),
                                            pools={"web": pool([self.backend()])}))
        self.proxy.await_log("(?i)address (already )?in use")
        self.assertEqual(self.client().get().backend, "a")
        self.assertEqual(self.proxy.states(), {"a": "up"})
        self.assertFalse(is_listening(free))

    def test_one_can_turn_from_plain_to_tls_on_its_port(self):
        self.serve_one()
        plain = self.http1()
        plain.get()
        self.use_tls(self.certificate)
        self.proxy.reload()
        self.assertEqual((self.http2().get().status, plain.get().status), (200, 200))

    def test_the_admin_listener_can_move(self):
        self.serve_one()
        old, self.proxy.admin = self.proxy.admin, free_address()
        self.proxy.save(self.proxy.text(admin={"address": self.proxy.admin}))
        wait_until(lambda: is_listening(self.proxy.admin) and not is_listening(old), "it has moved")
        self.assertEqual(self.proxy.admin_get("/healthz").status, 200)
