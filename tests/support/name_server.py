"""A name server on loopback, whose every answer a test scripts."""

import contextlib
import dataclasses
import ipaddress
import random
import socket
import struct
import threading
from typing import Iterator, Literal, Sequence

from tests.support.ports import free_address, split_address

_TYPES = {1: "A", 28: "AAAA"}
_CODES = {"SERVFAIL": 2, "NXDOMAIN": 3, "REFUSED": 5}

# Addresses, of which none means that the name has no such record; or what is done instead.
Answer = Sequence[str] | Literal["SERVFAIL", "NXDOMAIN", "REFUSED", "silence"]


@dataclasses.dataclass
class _Records:
    answers: dict[str, Answer]
    ttl: int


class NameServer:
    """A name that it has not been told of does not exist. It speaks UDP, and TCP if told to."""

    def __init__(self) -> None:
        self.address = free_address()
        self.questions: list[tuple[str, str]] = []  # the name, and "A" or "AAAA"
        self.udp_limit: int | None = None  # the most addresses by UDP, with no truncation bit
        self._random = random.Random(1)
        self._names: dict[str, _Records] = {}
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(split_address(self.address))
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> "NameServer":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.sendto(b"", split_address(self.address))
        self._thread.join()
        self._socket.close()

    def set(self, name: str, a: Answer = (), aaaa: Answer = (), ttl: int = 1) -> None:
        self._names[name] = _Records({"A": a, "AAAA": aaaa}, ttl)

    def asked(self, name: str, kind: str = "A") -> int:
        return self.questions.count((name, kind))

    @contextlib.contextmanager
    def serving_tcp(self) -> Iterator[None]:
        with socket.create_server(split_address(self.address)) as listener:
            thread = threading.Thread(target=self._serve_tcp, args=[listener], daemon=True)
            thread.start()
            try:
                yield
            finally:
                listener.shutdown(socket.SHUT_RDWR)
                thread.join()

    def _serve_tcp(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                peer = listener.accept()[0]
                with peer, peer.makefile("rb") as queries, contextlib.suppress(ConnectionError):
                    while size := int.from_bytes(queries.read(2), "big"):
                        if reply := self._reply_to(queries.read(size), None):
                            peer.sendall(len(reply).to_bytes(2, "big") + reply)

    def _serve(self) -> None:
        while (received := self._socket.recvfrom(512))[0]:
            if reply := self._reply_to(received[0], self.udp_limit):
                self._socket.sendto(reply, received[1])

    def _reply_to(self, query: bytes, limit: int | None) -> bytes | None:
        labels, at = [], 12
        while size := query[at]:
            labels.append(query[at + 1:at + 1 + size].decode())
            at += 1 + size
        name, kind = ".".join(labels).lower(), int.from_bytes(query[at + 1:at + 3], "big")
        records = self._names.get(name, _Records({}, 0))
        answer = records.answers.get(_TYPES[kind], "NXDOMAIN")
        self.questions.append((name, _TYPES[kind]))
        if answer == "silence":
            return None
        code, addresses = (_CODES[answer], []) if isinstance(answer, str) else (0, list(answer))
        if limit and len(addresses) > limit:
            addresses = self._random.sample(addresses, limit)
        reply = query[:2] + struct.pack("!5H", 0x8180 | code, 1, len(addresses), 0, 0)
        reply += query[12:at + 5]
        for packed in (ipaddress.ip_address(each).packed for each in addresses):
            reply += struct.pack("!3HIH", 0xc00c, kind, 1, records.ttl, len(packed)) + packed
        return reply
