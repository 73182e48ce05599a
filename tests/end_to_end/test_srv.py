"""Backends from SRV records, with a dnsmasq on loopback as the only name server."""

import contextlib

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.load import Load, spread
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until

NAME = "_http._tcp.web.test"


def identity(backend):
    return f"{backend.name}.test:{split_address(backend.address)[1]}"


def record(backend, priority=0, weight=0):
    return f"{identity(backend).replace(':', ',')},{priority},{weight}"


class Srv(ProxyTest):
    def setUp(self):
        super().setUp()
        self.server = free_address()
        self.dnsmasq = self.enterContext(contextlib.ExitStack())
        self.proxy.settings["dns"] = {"servers": [self.server]}
        self.a, self.b, self.c, self.d = self.backends(4)

    def answer_with(self, *records):
        self.dnsmasq.close()
        self.dnsmasq.enter_context(programs.serving(
            self.server, "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv",
            "--no-hosts", "--local=/#/", "--bind-interfaces", "--listen-address=127.0.0.1",
            f"--port={split_address(self.server)[1]}", "--local-ttl=1", "--log-facility=/dev/null",
            "--host-record=a.test,b.test,c.test,d.test,127.0.0.1",
            *(f"--srv-host={NAME},{each}" for each in records)))

    def start(self, **options):
        self.serve(pool([{"address": NAME, "discover": "srv"}], **options))

    def test_weights_are_weights_and_each_priority_is_a_tier(self):
        self.answer_with(record(self.a, 10, 3), record(self.b, 10, 1), record(self.c, 20),
                         record(self.d, 30))
        self.start(strategy="round_robin", health_check={"interval": "20ms", "fall": 1})
        self.assertEqual(spread(self.client(), 40), {"a": 30, "b": 10})
        for stopped, serving in (((self.a, self.b), "c"), ((self.c,), "d")):
            for backend in stopped:
                backend.stop()
                self.proxy.await_state(identity(backend), "down")
            self.assertEqual(spread(self.client(), 10), {serving: 10})

    def test_new_records_replace_the_old_with_no_request_lost(self):
        self.answer_with(record(self.a))
        self.start(retries="off")
        with Load([self.client()]) as load:
            self.dnsmasq.close()
            self.proxy.await_metric("discovery_up", 0, kind="srv", source=NAME)
            self.answer_with(record(self.b))
            wait_until(lambda: self.proxy.states() == {identity(self.b): "up"}, "b replaces a")
            load.await_more(20)
        self.assertEqual((set(load.statuses), set(load.backends)), ({200}, {"a", "b"}))

    def test_a_name_that_is_gone_loses_its_backends_after_the_hold(self):
        self.proxy.settings["dns"]["hold"] = "500ms"
        self.answer_with(record(self.a))
        self.start()
        self.answer_with()
        self.proxy.await_log("last good backends still serve: the name has no SRV record")
        wait_until(lambda: not self.proxy.states(), "the pool is empty")

    def test_a_long_answer_with_the_greatest_weights_fits_a_ring(self):
        self.answer_with(*(f"a.test,{port},0,65535" for port in range(1, 101)))
        self.start(strategy="consistent_hash")
        self.assertEqual(len(self.proxy.states()), 100)
