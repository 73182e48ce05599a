"""Many requests: in a row, pipelined, or in the background while a test changes something."""

import collections
import contextlib
import pathlib
import re
import signal
import subprocess
import threading
from typing import Iterable, Iterator, Sequence

from tests.support import programs
from tests.support.client import Client, Response
from tests.support.http1 import Http1Client
from tests.support.ports import free_address
from tests.support.proxy import Proxy
from tests.support.waiting import PATIENCE, wait_until


def spread(client: Client, count: int) -> collections.Counter[str | None]:
    """How many of `count` requests, one at a time, each backend answers."""
    return collections.Counter(client.get().backend for _ in range(count))


def statuses(client: Client, count: int) -> collections.Counter[int]:
    return collections.Counter(client.get().status for _ in range(count))


def pipelined(client: Http1Client, targets: Sequence[str]) -> list[Response]:
    responses: list[Response] = []
    for first in range(0, len(targets), 100):
        batch = targets[first:first + 100]
        client.wire.send("".join(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n"
                                 for target in batch).encode())
        responses += (client.read_response() for _ in batch)
    return responses


class Load:
    """Each client sends GETs, on its one connection, for as long as the `with` block lasts.

    A client whose connection breaks fails the test.
    """

    def __init__(self, clients: Iterable[Client]) -> None:
        self._answers: list[tuple[int, str | None]] = []
        self._errors: list[Exception] = []
        self._stopping = threading.Event()
        self._threads = [threading.Thread(target=self._send, args=(client,), daemon=True)
                         for client in clients]

    def __enter__(self) -> "Load":
        for thread in self._threads:
            thread.start()
        self.await_more(len(self._threads))
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        if self._errors:
            raise self._errors[0]

    @property
    def total(self) -> int:
        return len(self._answers)

    @property
    def statuses(self) -> collections.Counter[int]:
        return collections.Counter(status for status, _ in self._answers[:])

    @property
    def backends(self) -> collections.Counter[str | None]:
        return collections.Counter(backend for _, backend in self._answers[:])

    def await_more(self, count: int) -> None:
        goal = self.total + count
        wait_until(lambda: self.total >= goal or self._errors, f"{count} more are answered")

    def _send(self, client: Client) -> None:
        try:
            while not self._stopping.is_set():
                response = client.get()
                self._answers.append((response.status, response.backend))
        except Exception as error:
            self._errors.append(error)


@contextlib.contextmanager
def fast_backends(directory: pathlib.Path, count: int = 2) -> Iterator[list[str]]:
    """The addresses of nginx backends, which are quick enough to keep the proxy busy.

    Each answers every request with 200, and its address in X-Backend.
    """
    addresses = [free_address() for _ in range(count)]
    servers = "".join(f"server {{ listen {each}; add_header X-Backend {each}; return 200 ok; }}"
                      for each in addresses)
    with programs.nginx(directory, addresses[-1], servers):
        yield addresses


class Saturation:
    """wrk sends requests through the proxy, never pausing, while the `with` block lasts.

    The block begins once they flow. Afterwards `requests` is how many were answered; one that
    failed fails the test, unless `may_fail`.
    """

    def __init__(self, proxy: Proxy, url: str | None = None, connections: int = 16,
                 may_fail: bool = False, longest: float = 4 * PATIENCE) -> None:
        self.requests = 0
        self.report = ""
        self._proxy = proxy
        self._may_fail = may_fail
        self._command = ["wrk", "--threads=1", f"--connections={connections}",
                         f"--duration={longest:.0f}s", f"--timeout={PATIENCE:.0f}s",
                         url or f"http://{proxy.address}/"]

    def __enter__(self) -> "Saturation":
        self._wrk = subprocess.Popen(self._command, stdout=subprocess.PIPE, text=True)
        try:
            self.await_more(200)
        except BaseException:
            self._wrk.kill()
            self._wrk.communicate()
            raise
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        wait_until(self._interrupt, "wrk ends")
        self.report = self._wrk.communicate()[0]
        if failure:
            return
        total = re.search(r"(\d+) requests in", self.report)
        assert total, f"wrk gave no report: {self.report}"
        self.requests = int(total[1])
        assert self._may_fail or not re.search("Socket errors|Non-2xx", self.report), self.report

    def await_more(self, count: int) -> None:
        """Waits until backends have been sent `count` more requests."""
        goal = self._proxy.metric("backend_requests_total") + count
        wait_until(lambda: self._proxy.metric("backend_requests_total") >= goal,
                   f"wrk has sent {count} more requests")

    def _interrupt(self) -> bool:
        """wrk sleeps on if the signal reaches another of its threads, so it is sent again."""
        self._wrk.send_signal(signal.SIGINT)
        return self._wrk.poll() is not None
