"""Saves the configuration four times a second while wrk saturates the proxy.

Each save changes a response header, and is applied once a new client sees it. /healthz is asked
all the while. A request that fails ends the run.
"""

import concurrent.futures
import contextlib
import dataclasses
import http.client
import itertools
import math
import pathlib
import time

from . import clients, command, figures, programs, servers
from .command import Failure
from .programs import EVENKEEL, Program
from .servers import Proxy
from .workloads import Workload

_SAVES_A_SECOND = 4
_PROBE_SECONDS = 0.005  # between two
_ROUTE = "{pool: web, response_headers: {set: {X-Save: save-0}}}"


@dataclasses.dataclass
class Seen:
    """In seconds."""

    applied: list[float] = dataclasses.field(default_factory=list)
    new_clients: list[float] = dataclasses.field(default_factory=list)
    health: list[float] = dataclasses.field(default_factory=list)


def _probe(port: int, path: str, times: list[float]) -> str | None:
    """Returns the answer's X-Save."""
    start = time.monotonic()
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=10)) as client:
        client.request("GET", path)
        response = client.getresponse()
        response.read()
    times.append(time.monotonic() - start)
    if response.status != 200:
        raise Failure(f"{path} got {response.status}")
    return response.getheader("X-Save")


def _save_and_probe(proxy: Proxy, saves: int) -> Seen:
    seen = Seen()
    text = proxy.file.read_text()
    draft = proxy.file.with_suffix(".draft")
    for save in range(1, saves + 1):
        draft.write_text(text.replace("save-0", f"save-{save}"))
        saved = time.monotonic()
        draft.replace(proxy.file)
        is_applied = False
        while time.monotonic() < saved + 1 / _SAVES_A_SECOND:
            if _probe(proxy.port, "/small", seen.new_clients) == f"save-{save}" and not is_applied:
                is_applied = True
                seen.applied.append(time.monotonic() - saved)
            _probe(proxy.admin_port, "/healthz", seen.health)
            time.sleep(_PROBE_SECONDS)
    return seen


def _row(directory: pathlib.Path, program: Program, workers: int, io_uring: bool,
         saves: int) -> list[str]:
    workload = Workload("reloading", "saturating load", connections=16)
    with servers.backends(directory, 4, servers.ALL_CPUS) as backends:
        job = servers.Job(backends, routes=[_ROUTE], workers=workers,
                          features=[] if io_uring else ["no-uring"])
        with servers.proxy(directory, EVENKEEL, program, job) as proxy, \
                concurrent.futures.ThreadPoolExecutor() as beside:
            seconds = math.ceil(1.05 * saves / _SAVES_A_SECOND) + 1
            load = beside.submit(clients.drive, proxy, workload, seconds, [])
            time.sleep(0.5)
            seen = _save_and_probe(proxy, saves)
            traffic = load.result()
    return [f"{workers}, io_uring {'on' if io_uring else 'off'}",
            figures.number(traffic.requests_a_second), f"{len(seen.applied)} of {saves}",
            *(f"{figures.quantile(times, 0.5) * 1e3:.1f} / {max(times) * 1e3:.1f}" if times else "–"
              for times in (seen.applied, seen.new_clients, seen.health))]


def main(directory: pathlib.Path) -> None:
    parser = command.argument_parser("reloading", __doc__)
    command.add_count(parser, "saves", 100, "for each row")
    arguments = parser.parse_args()
    present = programs.named_in(arguments)
    rows = []
    for workers, io_uring in itertools.product((1, 2), (True, False)):
        rows.append(_row(directory, present[EVENKEEL], workers, io_uring, arguments.saves))
        command.progress(" | ".join(rows[-1]))
    print(f"{programs.setting(present)}\nNo request failed. Times are in ms: median / longest.\n")
    print(figures.table(["workers", "requests a second", "saves applied", "from save to effect",
                         "a new client", "`/healthz`"], rows), end="")


if __name__ == "__main__":
    command.run(main)
