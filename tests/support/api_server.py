"""A Kubernetes API server that knows only EndpointSlices, and fails as a test tells it to."""

import json
import threading
import urllib.parse
from typing import Any

from tests.support.backend import Handler, Request
from tests.support.ports import split_address
from tests.support.waiting import wait_until
from tests.support.wire import Wire, chunk, last_chunk

Object = dict[str, Any]


def endpoint(address: str, pod: str | None = None, **conditions: bool) -> Object:
    return {"addresses": [split_address(address)[0]], "conditions": conditions,
            "targetRef": {"kind": "Pod", "name": pod} if pod else None}


def endpoint_slice(name: str, endpoints: list[Object] | None, **ports: int) -> Object:
    return {"metadata": {"name": name}, "addressType": "IPv4", "endpoints": endpoints,
            "ports": [{"name": key, "port": port, "protocol": "TCP"}
                      for key, port in ports.items()] or None}


def status(code: int, message: str) -> Object:
    return {"kind": "Status", "status": "Failure", "code": code, "message": message}


class ApiServer:
    """A backend's handler. Its lists have one slice on each page."""

    def __init__(self) -> None:
        self.on_list: Handler = self.answer_list
        self.on_watch: Handler = self.answer_watch
        self.queries: list[dict[str, str]] = []
        self._slices: dict[str, Object] = {}
        self._version = 1
        self._watches: list[Wire] = []
        self._lock = threading.Lock()

    def __call__(self, request: Request) -> None:
        query = dict(urllib.parse.parse_qsl(request.target.partition("?")[2]))
        self.queries.append(query)
        (self.on_watch if "watch" in query else self.on_list)(request)

    def answer_list(self, request: Request) -> None:
        query = dict(urllib.parse.parse_qsl(request.target.partition("?")[2]))
        at = int(query.get("continue", "+/0")[2:])
        with self._lock:
            metadata = {"resourceVersion": str(self._version)}
            if at + 1 < len(self._slices):
                metadata["continue"] = f"+/{at + 1}"
            page = {"metadata": metadata, "items": [*self._slices.values()][at:at + 1]}
        request.respond(body=json.dumps(page).encode())

    def answer_watch(self, request: Request) -> None:
        with self._lock:
            request.send_head(headers={"Transfer-Encoding": "chunked"})
            self._watches.append(request.wire)
        try:
            request.wire.read_to_end()
        finally:
            with self._lock:
                if request.wire in self._watches:
                    self._watches.remove(request.wire)
        request.wire.close()

    @property
    def watches(self) -> int:
        return len(self._watches)

    def await_watch(self) -> None:
        wait_until(lambda: self._watches, "a watch is open")

    def store(self, item: Object) -> Object:
        """With no event."""
        with self._lock:
            self._version += 1
            item["metadata"]["resourceVersion"] = str(self._version)
            self._slices[item["metadata"]["name"]] = item
        return item

    def put(self, item: Object) -> None:
        self.await_watch()
        self.send_event("MODIFIED", self.store(item))

    def delete(self, name: str) -> None:
        self.await_watch()
        self.send_event("DELETED", self._slices.pop(name))

    def send_event(self, kind: str, item: Object) -> None:
        """In two chunks, as a real one may."""
        line = json.dumps({"type": kind, "object": item}).encode() + b"\n"
        self.send(chunk(line[:20]) + chunk(line[20:]))

    def send(self, data: bytes) -> None:
        self.await_watch()
        with self._lock:
            for wire in self._watches:
                wire.send(data)

    def end_watches(self) -> None:
        self.await_watch()
        with self._lock:
            while self._watches:
                self._watches.pop().send(last_chunk())
