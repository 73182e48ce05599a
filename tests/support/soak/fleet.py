"""Backends that can be killed, and the one right answer to each request."""

import hashlib
import multiprocessing
import random
import threading
import time

from tests.support import handlers
from tests.support.backend import Backend, Request
from tests.support.ports import free_address, is_listening
from tests.support.waiting import wait_until
from tests.support.wire import chunk, last_chunk


def body_for(target: str, upload: bytes) -> bytes:
    """The one right response to a request for /TOKEN/SIZE."""
    digest = hashlib.sha256(target.encode() + upload).digest()
    return digest * (1 + int(target.rpartition("/")[2]) // len(digest))


def answer(request: Request) -> None:
    if request.headers.get("Upgrade"):
        handlers.switch_protocols(request)
        return
    body = body_for(request.target, request.read_body())
    time.sleep(random.choice([0, 0, 0, 0.01]))
    if random.random() < 0.5:
        request.respond(body=body)
    else:
        request.send_head(200, {"Transfer-Encoding": "chunked"})
        request.wire.send(chunk(body[:7]) + chunk(body[7:]) + last_chunk())


def run_backend(address: str) -> None:
    Backend(address, answer, address, record=False)
    threading.Event().wait()


class Fleet:
    """Five backends, each a process of its own so that it can be killed."""

    def __init__(self) -> None:
        self.addresses = [free_address() for _ in range(5)]
        self._processes = {address: self._spawn(address) for address in self.addresses}
        self._disturbed_until = 0.0

    def restart_one(self) -> None:
        address = random.choice(self.addresses)
        self._disturbed_until = float("inf")
        self._processes[address].kill()
        self._processes[address].join()
        self._disturbed_until = time.monotonic() + 0.25  # until the proxy has seen the closes
        time.sleep(random.uniform(0, 1))
        self._processes[address] = self._spawn(address)

    def was_disturbed_since(self, moment: float) -> bool:
        return self._disturbed_until > moment

    @staticmethod
    def _spawn(address: str) -> multiprocessing.process.BaseProcess:
        process = multiprocessing.get_context("spawn").Process(
            target=run_backend, args=(address,), daemon=True)
        process.start()
        wait_until(lambda: is_listening(address), f"{address} listens")
        return process
