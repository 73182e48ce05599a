"""Real HTTP/2 servers on their defaults, each with the same small site.

    /                the size of the request's body
    /late/MS         the same, but it reads nothing for that many milliseconds
    /events/MS       "first", and the same after that many milliseconds
    /counted/BYTES   that many bytes, with a Content-Length
    /streamed/BYTES  the same, with none
"""

import contextlib
import pathlib
import tempfile
import time

from tests.support import programs
from tests.support.backend import Backend
from tests.support.ports import free_address, split_address
from tests.support.wire import chunk, last_chunk

_SOURCES = pathlib.Path(__file__).parent / "java"
_QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData",
                "-Djava.util.logging.config.file=/dev/null")


@contextlib.contextmanager
def _java(program, jars):
    with tempfile.TemporaryDirectory() as folder:
        path = ":".join([folder, *(f"/usr/share/java/{jar}.jar" for jar in jars)])
        programs.run("javac", *(f"-J{each}" for each in _QUICK_START), "-nowarn", "-cp", path, "-d",
                     folder, _SOURCES / f"{program}.java", _SOURCES / "Site.java")
        address = free_address()
        with programs.serving(address, "java", *_QUICK_START, "-cp", path, program,
                              split_address(address)[1], folder):
            yield address


def tomcat():
    return _java("TomcatBackend", [f"tomcat10-{part}" for part in (
        "annotations-api", "api", "catalina", "coyote", "jaspic-api", "jni", "juli", "servlet-api",
        "util", "util-scan")])


def jetty():
    return _java("JettyBackend", ["servlet-api", *(f"jetty9-{part}" for part in (
        "http", "http2-common", "http2-hpack", "http2-server", "io", "server", "util"))])


def _site(request):
    _, name, number, *_ = f"{request.target}//".split("/")
    if name == "counted":
        return request.respond(body=bytes(int(number)))
    if name in ("streamed", "events"):
        request.send_head(200, {"Transfer-Encoding": "chunked", "X-Accel-Buffering": "no"})
        request.wire.send(chunk(b"first" if name == "events" else bytes(int(number))))
    if name == "streamed":
        return request.wire.send(last_chunk())
    time.sleep(int(number or 0) / 1000)
    size = b"%d" % len(request.read_body())
    if name == "events":
        return request.wire.send(chunk(size) + last_chunk())
    request.respond(body=size)


@contextlib.contextmanager
def nginx():
    backend, address = Backend("site", _site, record=False), free_address()
    with contextlib.ExitStack() as stack:
        stack.callback(backend.stop)
        folder = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(programs.nginx(folder, address, f"""
            server {{ listen {address} http2;
                      location / {{ proxy_pass http://{backend.address}; proxy_http_version 1.1; }}
            }}"""))
        yield address
