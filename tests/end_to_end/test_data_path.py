"""Bytes arrive whole by every path that they can take: batched, copied or spliced."""

import concurrent.futures
import contextlib
import ctypes
import os
import pathlib
import random
import re
import signal
import struct
import sys

from tests.support.case import ProxyTest, pool
from tests.support.handlers import echo, verbatim
from tests.support.waiting import wait_until

# Runs its arguments as a container's default seccomp profile would: io_uring_setup fails.
DENY_IO_URING = """
import ctypes, os, struct, sys
LOAD, IF_EQUAL, RETURN, SETUP, EPERM, ALLOW = 0x20, 0x15, 0x06, 425, 0x50001, 0x7fff0000
steps = [(LOAD, 0, 0, 0), (IF_EQUAL, 0, 1, SETUP), (RETURN, 0, 0, EPERM), (RETURN, 0, 0, ALLOW)]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
prctl, NO_NEW_PRIVS, SECCOMP, FILTER = ctypes.CDLL(None).prctl, 38, 22, 2
assert prctl(NO_NEW_PRIVS, 1, 0, 0, 0) == 0
assert prctl(SECCOMP, FILTER, struct.pack("HP", len(steps), ctypes.addressof(code))) == 0
os.execv(sys.argv[1], sys.argv[1:])
"""
LARGE = random.Random(1).randbytes(3 << 20)
LARGE_HEAD = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(LARGE)


def kernel_allows_io_uring():
    """With the flags that came in Linux 5.19."""
    setup, submit_all, cooperative = 425, 1 << 7, 1 << 8
    parameters = ctypes.create_string_buffer(struct.pack("8xI", submit_all | cooperative), 120)
    ring = ctypes.CDLL(None).syscall(setup, 8, parameters)
    if ring >= 0:
        os.close(ring)
    return ring >= 0


def io_uring_submissions(pid):
    """How many operations the kernel has taken from the process's rings."""
    rings = []
    for descriptor in pathlib.Path(f"/proc/{pid}/fdinfo").iterdir():
        with contextlib.suppress(FileNotFoundError):
            rings += re.findall(r"^SqHead:\s*(\d+)", descriptor.read_text(), re.MULTILINE)
    return sum(map(int, rings))


class DataPath(ProxyTest):
    def echo_from_many_clients_at_once(self, wrapper=()):
        self.proxy.save(self.proxy.text(workers=1, pools={"web": pool(self.backends(2, echo))}))
        self.proxy.launch(wrapper)

        def converse(seed):
            client, dice = self.client(), random.Random(seed)
            for _ in range(30):
                body = dice.randbytes(dice.choice([0, 1, 900, 8000, 8192, 20_000, 700_000]))
                self.assertTrue(client.request("POST", body=body).body == body)

        with concurrent.futures.ThreadPoolExecutor(16) as clients:
            list(clients.map(converse, range(16)))

    def test_each_of_many_clients_gets_its_own_bytes(self):
        self.echo_from_many_clients_at_once()

    def test_so_it_does_where_the_kernel_refuses_io_uring(self):
        self.echo_from_many_clients_at_once([sys.executable, "-c", DENY_IO_URING])
        self.assertIn("io_uring: off", self.proxy.log())

    def test_so_it_does_with_io_uring_turned_off(self):
        self.echo_from_many_clients_at_once(["env", "EVENKEEL_IO_URING=off"])
        self.assertIn("io_uring: off", self.proxy.log())

    def test_io_uring_carries_traffic_where_the_kernel_allows_it(self):
        if not kernel_allows_io_uring():
            self.skipTest("this kernel or container forbids io_uring")
        self.echo_from_many_clients_at_once(["env", "-u", "EVENKEEL_IO_URING"])
        self.assertIn("io_uring: on", self.proxy.log())
        wait_until(lambda: io_uring_submissions(self.proxy.process.pid), "a ring shows its work")

    def test_a_download_that_was_abandoned_leaves_nothing_for_the_next_client(self):
        self.serve_one(verbatim(LARGE_HEAD + LARGE), workers=1)
        for _ in range(5):
            leaver = self.client()
            leaver.start().head()
            leaver.wire.reset()
            self.assertTrue(self.client().get().body == LARGE)

    def test_a_large_body_is_counted_and_what_follows_it_is_not_passed_on(self):
        backend = self.serve_one(verbatim(LARGE_HEAD + LARGE + b"surplus"), workers=1)
        client = self.client()
        for _ in range(2):
            self.assertTrue(client.get().body == LARGE)
        self.assertEqual(backend.accepted, 2)
        self.assertAlmostEqual(self.proxy.metric("backend_received_bytes_total"), 2 * len(LARGE),
                               delta=200)

    def test_a_large_body_that_breaks_off_is_broken_for_the_client(self):
        self.serve_one(verbatim(LARGE_HEAD + LARGE[:-100_000], close=True))
        client = self.client()
        client.start().head()
        self.assertTrue(client.wire.read_to_end() == LARGE[:-100_000])

    def test_a_download_survives_the_process_being_stopped_and_continued(self):
        self.serve_one(verbatim(LARGE_HEAD + LARGE), workers=1)
        client = self.client()
        with concurrent.futures.ThreadPoolExecutor() as background:
            done = background.submit(lambda: [client.get().body == LARGE for _ in range(60)])
            while not concurrent.futures.wait([done], timeout=0.002).done:
                self.proxy.process.send_signal(signal.SIGSTOP)
                self.proxy.process.send_signal(signal.SIGCONT)
            self.assertTrue(all(done.result()))
