"""The proxies that are measured, and their versions."""

import argparse
import dataclasses
import functools
import os
import pathlib
import platform
import re

from .command import built_binary, output_of

EVENKEEL, HAPROXY, NGINX = PROXIES = ("evenkeel", "HAProxy", "nginx")
BASELINE = "baseline"


@dataclasses.dataclass(frozen=True)
class Program:
    kind: str  # one of PROXIES
    path: pathlib.Path

    @functools.cached_property
    def build(self) -> str:
        """What it says of itself."""
        return output_of(self.path, {EVENKEEL: "--version", HAPROXY: "-v", NGINX: "-V"}[self.kind])

    @property
    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"(\d+)\.(\d+)\.(\d+)", self.build)[0]))

    def __str__(self) -> str:
        remark = " (built --with-debug)" if "--with-debug" in self.build else ""
        return f"{self.kind} {'.'.join(map(str, self.version))}{remark}"


def named_in(arguments: argparse.Namespace) -> dict[str, Program]:
    """By PROXIES and BASELINE, as far as the command has them."""
    given = vars(arguments)
    paths = {EVENKEEL: arguments.binary or built_binary(), BASELINE: given.get("baseline"),
             HAPROXY: given.get("haproxy"), NGINX: given.get("nginx")}
    return {name: Program(EVENKEEL if name == BASELINE else name, path.absolute())
            for name, path in paths.items() if path}


def setting(programs: dict[str, Program]) -> str:
    """The versions and the hardware, in a sentence."""
    model = re.search(r"model name\s*: (.*)", pathlib.Path("/proc/cpuinfo").read_text())
    versions = ", ".join(f"{program}{' as the baseline' if name == BASELINE else ''}"
                         for name, program in programs.items())
    is_old = NGINX in programs and programs[NGINX].version < (1, 31)
    return (f"{versions} on {len(os.sched_getaffinity(0))} CPUs "
            f"({model[1] if model else platform.machine()}), "
            f"Linux {platform.release().partition('-')[0]}."
            + (" This nginx is older than 1.31 and has no `least_time`; --nginx names another."
               if is_old else ""))
