"""What the kernel may do to a socket."""

import contextlib
import ctypes
import os
import signal
import socket

from tests.support.backend import RawBackend
from tests.support.case import ProxyTest, pool
from tests.support.waiting import wait_until

PIDFD_GETFD = 438


class Sockets(ProxyTest):
    @contextlib.contextmanager
    def paused(self):
        """So that all that is sent meanwhile waits in the socket at once."""
        self.proxy.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.proxy.process.send_signal(signal.SIGCONT)

    def hold_the_proxys_sockets(self):
        process = os.pidfd_open(self.proxy.process.pid)
        self.addCleanup(os.close, process)
        held = 0
        for name in os.listdir(f"/proc/{self.proxy.process.pid}/fd"):
            if (copy := ctypes.CDLL(None).syscall(PIDFD_GETFD, process, int(name), 0)) >= 0:
                self.addCleanup(os.close, copy)
                held += 1
        if not held:
            self.skipTest("this kernel does not let a parent copy its child's descriptors")

    def test_one_that_another_process_holds_is_heard_no_more_once_closed(self):
        backend = self.serve_one(workers=1)
        clients = [self.http1() for _ in range(20)]
        for client in clients:
            client.get()
        self.hold_the_proxys_sockets()
        for client in clients:
            client.get("/", {"Connection": "close"})
        self.change_pool(pool([self.backend()]))
        for gauge in ("client_connections", "backend_connections"):
            self.proxy.await_metric(gauge, 0)
        for client in clients:
            client.wire.reset()
        backend.drop_connections()
        self.assertEqual([self.client().get().status for _ in range(20)], [200] * 20)

    def test_a_request_goes_on_past_an_urgent_byte(self):
        backend, client = self.serve_one(), self.http1()
        with self.paused():
            client.wire.send(b"GET /be")
            client.wire.socket.send(b"!", socket.MSG_OOB)
            client.wire.send(b"yond HTTP/1.1\r\nHost: a\r\n\r\n")
        self.assertEqual(client.read_response().status, 200)
        self.assertEqual(backend.requests[0].target, "/beyond")

    def test_so_does_a_large_response(self):
        wires = []
        self.serve(pool([self.backend(lambda wire: (wires.append(wire), wire.read_to_end()),
                                      RawBackend)]))
        stream = self.http1().start()
        [wire] = wait_until(lambda: wires, "the backend is connected")
        wire.send(b"HTTP/1.1 200 OK\r\nContent-Length: 40001\r\n\r\nx")
        stream.read(1)
        with self.paused():
            wire.send(bytes(20000))
            wire.socket.send(b"!", socket.MSG_OOB)
            wire.send(bytes(20000))
        self.assertEqual(stream.response().body, bytes(40000))
