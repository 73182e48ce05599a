"""What the benchmark commands do before and after measuring."""

import argparse
import contextlib
import os
import pathlib
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from typing import Any, Callable, Iterator, Mapping, Sequence

ROOT = pathlib.Path(__file__).resolve().parents[2]
CONFIGURATIONS = ROOT / "bench" / "configurations"


class Failure(Exception):
    """The run cannot give true figures."""


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def argument_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"bench/{name}", description=description, epilog="",
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=pathlib.Path, metavar="PATH",
                        help="the evenkeel to measure (default: build build/evenkeel)")
    return parser


def add_peers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--baseline", type=pathlib.Path, metavar="PATH",
                        help="a second evenkeel, to be measured in the same rounds")
    for peer in ("haproxy", "nginx"):  # not passed on: nginx takes $NGINX for a list of sockets
        installed = shutil.which(peer) or f"/usr/sbin/{peer}"
        parser.add_argument(f"--{peer}", type=pathlib.Path, metavar="PATH",
                            default=os.environ.pop(peer.upper(), installed),
                            help=f"default: ${peer.upper()}, or the first on PATH, or Debian's")


def add_count(parser: argparse.ArgumentParser, name: str, default: int, meaning: str) -> None:
    parser.add_argument(f"--{name}", type=positive, default=default, metavar="N",
                        help=f"{meaning} (default: %(default)s)")


def add_choice(parser: argparse.ArgumentParser, kind: str, titles: Mapping[str, str]) -> None:
    parser.add_argument(f"--{kind}", nargs="+", choices=list(titles), metavar="NAME",
                        help="only these; see below")
    lines = "".join(f"  {name:16}{title}\n" for name, title in titles.items())
    parser.epilog = f"{parser.epilog}\n{kind}:\n{lines}"


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def started(command: Sequence[object], **options: Any) -> Iterator[subprocess.Popen[str]]:
    """A process group that ends with the block."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with subprocess.Popen([str(word) for word in command], text=True, start_new_session=True,
                          **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def output_of(*command: object, environment: dict[str, str] | None = None,
              timeout: float = 30) -> str:
    """Runs a program, which must succeed within that many seconds."""
    with started(command, env=environment, stdout=subprocess.PIPE,
                 stderr=subprocess.STDOUT) as process:
        output, _ = process.communicate(timeout=timeout)
    if process.returncode != 0:
        raise Failure(f"{' '.join(map(str, command))} exited with {process.returncode}:\n{output}")
    return output


def built_binary() -> pathlib.Path:
    subprocess.run([ROOT / "scripts" / "run", "--version"], stdout=sys.stderr, check=True)
    return ROOT / "build" / "evenkeel"


def run(benchmark: Callable[[pathlib.Path], None]) -> None:
    """Calls `benchmark` with a scratch directory, and turns a failure into an exit code."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    try:
        with tempfile.TemporaryDirectory(prefix="evenkeel-bench-") as directory:
            benchmark(pathlib.Path(directory))
    except (Failure, OSError, subprocess.SubprocessError) as failure:
        sys.exit(f"failed: {failure}")
    except KeyboardInterrupt:
        sys.exit("interrupted")
