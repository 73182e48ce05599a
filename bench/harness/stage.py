"""Model backends, and clients that arrive whether or not earlier ones were answered.

One thread plays them all, on epoll and a heap of timers: asyncio costs enough to show in the
latencies that are measured.
"""

import collections
import dataclasses
import enum
import functools
import heapq
import itertools
import random
import select
import socket
import time
from typing import Callable, Sequence

Action = Callable[[], None]


class Stage:
    def __init__(self) -> None:
        self.lateness: list[float] = []  # of each timer
        self._poller = select.epoll()
        self._watched: dict[int, tuple[socket.socket, Action]] = {}
        self._timers: list[tuple[float, int, Action]] = []
        self._order = itertools.count()
        self._start = time.monotonic()

    def now(self) -> float:
        """Seconds since `run` was called."""
        return time.monotonic() - self._start

    def at(self, when: float, action: Action) -> None:
        heapq.heappush(self._timers, (when, next(self._order), action))

    def watch(self, connection: socket.socket, on_input: Action) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._watched[connection.fileno()] = connection, on_input
        self._poller.register(connection, select.EPOLLIN)

    def drop(self, connection: socket.socket) -> None:
        self._watched.pop(connection.fileno(), None)
        connection.close()

    def run(self, seconds: float) -> None:
        self._start = time.monotonic()
        while (now := self.now()) < seconds:
            due = self._timers[0][0] if self._timers else seconds
            if due <= now:
                self.lateness.append(now - due)
                heapq.heappop(self._timers)[2]()
            # epoll's own timeout is in whole milliseconds.
            elif select.select([self._poller], [], [], due - now)[0]:
                for descriptor, _ in self._poller.poll(0):
                    if watched := self._watched.get(descriptor):
                        watched[1]()

    def close(self) -> None:
        for connection, _ in self._watched.values():
            connection.close()
        self._poller.close()


class _Link:
    """A connection whose messages are heads, with no body."""

    def __init__(self, stage: Stage, connection: socket.socket) -> None:
        self.on_head: Callable[[bytes], None] = lambda head: None
        self.on_close: Action = lambda: None
        self._stage = stage
        self._connection = connection
        self._input = b""
        stage.watch(connection, self._read)

    @property
    def is_open(self) -> bool:
        return self._connection.fileno() >= 0

    def send(self, message: bytes) -> None:
        try:
            self._connection.send(message)
        except OSError:
            self.close()

    def close(self) -> None:
        if self.is_open:
            self._stage.drop(self._connection)
            self.on_close()

    def _read(self) -> None:
        try:
            received = self._connection.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        if not received:
            return self.close()
        head, end, _ = (self._input + received).partition(b"\r\n\r\n")
        self._input = b"" if end else head
        if end:
            self.on_head(head)


class Fault(enum.Enum):
    ERROR = enum.auto()  # 500, at once
    HANG = enum.auto()


@dataclasses.dataclass(frozen=True)
class Model:
    """A backend that serves `slots` requests at once, in order of arrival. It finishes those whose
    clients have gone."""

    seconds: Callable[[float], float]  # for a unit of work that starts at that time
    slots: int = 1
    pause: Callable[[random.Random], float] = lambda _: 0  # that an attempt meets
    fault: Callable[[float, bytes, random.Random], Fault | None] = lambda *_: None  # time, path
    refuses: tuple[float, float] | None = None  # connections, from and until


class Backend:
    """A request's path ends in its work."""

    def __init__(self, stage: Stage, model: Model, port: int, seed: int) -> None:
        self.attempts: list[float] = []  # their times; health checks are not among them
        self.answers: list[float] = []  # the good ones
        self._stage = stage
        self._model = model
        self._port = port
        self._random = random.Random(f"backend {seed}")
        self._free_at = [0.0] * model.slots
        self._links: list[_Link] = []
        self._listen()
        if model.refuses:
            stage.at(model.refuses[0], self._die)
            stage.at(model.refuses[1], self._listen)

    def _listen(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", self._port), backlog=4096)
        self._stage.watch(self._listener, self._accept)

    def _die(self) -> None:
        self._stage.drop(self._listener)
        for link in self._links:
            link.close()

    def _accept(self) -> None:
        try:
            link = _Link(self._stage, self._listener.accept()[0])
        except BlockingIOError:
            return
        link.on_head = functools.partial(self._serve, link)
        self._links.append(link)

    def _serve(self, link: _Link, head: bytes) -> None:
        now = self._stage.now()
        path = head.split(b" ", 2)[1]
        work = float(path.rpartition(b"/")[2])
        if work:
            self.attempts.append(now)
        fault = self._model.fault(now, path, self._random)
        if fault is Fault.ERROR:
            link.send(b"HTTP/1.1 500 Broken\r\nContent-Length: 0\r\n\r\n")
        if fault:
            return
        start = max(now, self._free_at[0])
        end = start + work * self._model.seconds(start) + self._model.pause(self._random)
        heapq.heapreplace(self._free_at, end)
        if work:
            self.answers.append(end)
        self._stage.at(end, lambda: link.send(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"))


@dataclasses.dataclass(frozen=True)
class Arrival:
    time: float
    folder: bytes
    work: float


@dataclasses.dataclass
class Answer:
    arrival: Arrival
    status: int = 0  # until the response, and for good if there is none in time
    seconds: float = 0


class Clients:
    """Send the schedule, to the ports in turn. Each waits `timeout`, and then hangs up."""

    def __init__(self, stage: Stage, ports: Sequence[int], schedule: Sequence[Arrival],
                 timeout: float, delay: float) -> None:
        self.answers: list[Answer] = []
        self._stage = stage
        self._timeout = timeout
        self._delay = delay
        self._schedule = iter(schedule)
        self._idle: dict[int, list[_Link]] = {port: [] for port in ports}
        self._ports = itertools.cycle(ports)
        self._waiting: collections.deque[tuple[float, Answer, _Link]] = collections.deque()
        self._await_next()
        stage.at(timeout, self._give_up)

    def _await_next(self) -> None:
        if arrival := next(self._schedule, None):
            self._stage.at(arrival.time + self._delay, functools.partial(self._send, arrival))

    def _link_to(self, port: int) -> _Link:
        while self._idle[port]:
            if (link := self._idle[port].pop()).is_open:
                return link
        connection = socket.socket()
        # On loopback it is done at once, unless the proxy's backlog is full. Then the send fails.
        connection.setblocking(False)
        connection.connect_ex(("127.0.0.1", port))
        return _Link(self._stage, connection)

    def _send(self, arrival: Arrival) -> None:
        """Latency counts from when the request was due, so that a late client hides nothing."""
        due = arrival.time + self._delay
        port = next(self._ports)
        link = self._link_to(port)
        self.answers.append(answer := Answer(arrival))

        def on_head(head: bytes) -> None:
            answer.seconds = self._stage.now() - due
            answer.status = int(head[9:12]) if answer.seconds <= self._timeout else 0
            if answer.status == 200 and b"onnection: close" not in head:
                self._idle[port].append(link)
            else:
                link.close()

        link.on_head = on_head
        link.send(b"GET /%s/%f HTTP/1.1\r\nHost: bench.test\r\n\r\n"
                  % (arrival.folder, arrival.work))
        self._waiting.append((due + self._timeout, answer, link))
        self._await_next()

    def _give_up(self) -> None:
        now = self._stage.now()
        while self._waiting and self._waiting[0][0] <= now:
            _, answer, link = self._waiting.popleft()
            if not answer.status:
                link.close()
        self._stage.at(now + 0.01, self._give_up)
