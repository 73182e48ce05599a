"""All that the control thread does goes on while wrk gives the workers no pause."""

import contextlib
import shutil
import socket
import threading

from tests.support.case import ProxyTest, pool
from tests.support.handlers import answer
from tests.support.load import Saturation, fast_backends
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until


@contextlib.contextmanager
def backlog_of_requests(address):
    """Keeps a socket's buffer full of requests that the proxy answers by itself.

    On a busy machine wrk and nginx pause now and then, and a worker that rests hides a stall.
    """
    def hang_up():
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def repeat(step):
        with contextlib.suppress(OSError):
            while step() != b"":
                pass
        hang_up()
    requests = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n" * 30000
    with socket.create_connection(split_address(address)) as connection:
        threads = [threading.Thread(target=repeat, args=(step,)) for step in (
            lambda: connection.sendall(requests), lambda: connection.recv(1 << 22))]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            hang_up()
            for thread in threads:
                thread.join()


class UnderSaturation(ProxyTest):
    def setUp(self):
        super().setUp()
        self.fast = self.enterContext(fast_backends(self.directory))
        self.secure, self.redirecting = free_address(), free_address()
        self.site = {"cert": str(self.directory / "site.pem"),
                     "key": str(self.directory / "site.key")}
        self.install(self.certificate)
        self.proxy.settings["listeners"] += [
            {"address": self.secure, "tls": {"certificates": [self.site]}},
            {"address": self.redirecting, "redirect_to_https": True}]

    def install(self, certificate):
        for part, source in certificate.entry().items():
            shutil.copy(source, self.site[part])

    def every_save_is_applied_and_new_clients_are_served(self):
        for turn in range(4):
            self.change_pool(pool([self.fast[turn % 2]]))
            for _ in range(3):
                with contextlib.closing(self.client()) as client:
                    self.assertEqual(client.get().backend, self.fast[turn % 2])
            self.assertEqual(self.proxy.admin_get("/healthz").status, 200)

    def health_checks_are_acted_on(self):
        watched = self.backend()
        self.change_pool(pool([*self.fast, watched.entry(backup=True)], health_check={
            "interval": "20ms", "timeout": "1m", "rise": 1, "fall": 1}))
        for status, state in ((500, "down"), (200, "up")):
            watched.handler = answer(status)
            self.proxy.await_state(watched.name, state)

    def a_renewed_certificate_is_served(self):
        def served():
            with contextlib.closing(self.http2(self.secure)) as client:
                return int(client.wire.socket.getpeercert()["serialNumber"], 16)
        renewed = self.authority.issue()
        self.install(renewed)
        wait_until(lambda: served() == renewed.serial, "the new certificate is served")

    def check(self, workers, io_uring):
        self.proxy.environment["EVENKEEL_IO_URING"] = io_uring
        self.serve(pool(self.fast), workers=workers, timeouts={"shutdown": "5m"})
        with Saturation(self.proxy) as load, backlog_of_requests(self.redirecting):
            self.every_save_is_applied_and_new_clients_are_served()
            self.health_checks_are_acted_on()
            self.a_renewed_certificate_is_served()
            load.await_more(200)
        with Saturation(self.proxy, may_fail=True), backlog_of_requests(self.redirecting):
            self.proxy.stop()

    def test_one_worker(self):
        self.check(1, "on")

    def test_two_workers(self):
        self.check(2, "on")

    def test_one_worker_without_io_uring(self):
        self.check(1, "off")

    def test_two_workers_without_io_uring(self):
        self.check(2, "off")
