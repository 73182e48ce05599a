"""`mode: tcp`."""

import collections
import contextlib
import json
import os
import pathlib
import random
import shutil
import ssl
import subprocess
import threading

from tests.support import programs
from tests.support.backend import RawBackend
from tests.support.case import ProxyTest, pool
from tests.support.load import fast_backends
from tests.support.ports import free_address, split_address
from tests.support.waiting import PATIENCE, wait_until


def echo(wire):
    """Until the client's half-close, and then says "bye"."""
    while data := wire.read_some():
        wire.send(data)
    wire.send(b"bye")


def greet(name):
    return lambda wire: (wire.send(name), echo(wire))


def client_hello(server_name):
    sent = ssl.MemoryBIO()
    client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(ssl.MemoryBIO(), sent, False,
                                                              server_name)
    with contextlib.suppress(ssl.SSLWantReadError):
        client.do_handshake()
    return sent.read()


class TcpTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.listener = self.proxy.settings["listeners"][0]
        self.listener |= {"mode": "tcp", "pool": "web"}

    def raw(self, handler=echo, **options):
        return self.backend(handler, RawBackend, **options)

    def assert_reset(self, wire):
        with self.assertRaises(ConnectionResetError):
            wire.read_some()


class Bytes(TcpTest):
    def test_the_server_may_speak_first_and_a_half_close_is_passed_on(self):
        self.serve(pool([self.raw(greet(b"hello"))]))
        wire = self.connect()
        self.assertEqual(wire.read_exactly(5), b"hello")
        wire.send(b"ping")
        wire.half_close()
        self.assertEqual(wire.read_to_end(), b"pingbye")

    def test_a_server_that_has_closed_its_side_still_hears_the_client(self):
        heard = []
        self.serve(pool([self.raw(
            lambda wire: (wire.half_close(), heard.append(wire.read_to_end())))]))
        wire = self.connect()
        self.assertEqual(wire.read_to_end(), b"")
        wire.send(b"last words")
        wire.close()
        self.assertEqual(wait_until(lambda: heard, "the server has heard all"), [b"last words"])

    def test_much_passes_both_ways_at_once_and_is_counted_and_logged(self):
        log = self.directory / "access.log"
        self.serve(pool([self.raw()]), access_log={"path": str(log)})
        data, wire = random.Random(1).randbytes(20 << 20), self.connect()
        threading.Thread(target=lambda: (wire.send(data), wire.half_close())).start()
        self.assertTrue(wire.read_to_end() == data + b"bye")
        entry = json.loads(wait_until(log.read_text, "it is logged"))
        self.assertEqual([entry[key] for key in ("bytes_received", "bytes_sent", "protocol")],
                         [len(data), len(data) + 3, "TCP"])
        self.assertEqual(self.proxy.metric("backend_sent_bytes_total"), len(data))

    def test_a_servers_reset_follows_its_last_words(self):
        self.serve(pool([self.raw(
            lambda wire: (wire.read_some(), wire.send(b"no"), wire.reset()))]))
        wire = self.connect()
        wire.send(b"x")
        self.assertEqual(wire.read_exactly(2), b"no")
        self.assert_reset(wire)

    def test_a_clients_reset_is_passed_on(self):
        endings = []

        def listen(wire):
            wire.send(b"x")
            try:
                endings.append(wire.read_some())
            except ConnectionResetError:
                endings.append("reset")
        self.serve(pool([self.raw(listen)]))
        wire = self.connect()
        wire.read_some()
        wire.reset()
        self.assertEqual(wait_until(lambda: endings, "the server has seen the end"), ["reset"])

    def test_a_client_that_resets_at_once_is_still_heard(self):
        heard = []

        def listen(wire):
            words = wire.read_some()
            self.assert_reset(wire)
            heard.append(words)
        self.serve(pool([self.raw(listen)]))
        for _ in range(10):
            wire = self.connect()
            wire.send(b"hi")
            wire.reset()
        wait_until(lambda: len(heard) == 10, "each has been reset")
        self.assertEqual(set(heard), {b"hi"})

    def test_only_stream_idle_ends_a_quiet_connection(self):
        backend = self.raw(greet(b"x"))
        self.serve(pool([backend], timeouts={"response": "20ms"}),
                   timeouts=dict.fromkeys(("request_head", "keep_alive", "stall"), "20ms"))
        unlimited = self.connect()
        unlimited.read_some()
        self.change_pool(pool([backend], timeouts={"stream_idle": "200ms"}))
        self.assertEqual(self.connect().read_to_end(), b"x")
        unlimited.send(b"still here")
        self.assertEqual(unlimited.read_exactly(10), b"still here")


class Balancing(TcpTest):
    def test_each_connection_is_picked_for_and_is_one_unit_of_load(self):
        self.serve(pool([self.raw(greet(b"a")), self.raw(greet(b"b"))], strategy="least_loaded"))
        self.assertEqual(collections.Counter(self.connect().read_some() for _ in range(6)),
                         {b"a": 3, b"b": 3})
        self.assertEqual(self.proxy.metrics().by_backend("backend_in_flight"), {"a": 3, "b": 3})

    def test_a_refused_connect_goes_elsewhere_with_what_was_sent_meanwhile(self):
        self.serve(pool([free_address(), self.raw().entry(backup=True)]))
        wire = self.connect(preamble=b"early")
        wire.half_close()
        self.assertEqual(wire.read_to_end(), b"earlybye")

    def test_a_backend_that_resets_every_connection_is_ejected(self):
        self.serve(pool([self.raw(lambda wire: (wire.read_some(), wire.reset())), self.raw()]))

        def is_ejected():
            wire = self.connect()
            wire.send(b"hi")
            with contextlib.suppress(ConnectionResetError):
                wire.read_some()
            return self.proxy.states()["a"] == "ejected"
        wait_until(is_ejected, "a is ejected")

    def test_with_no_backend_it_is_closed_and_told_nothing(self):
        self.serve(pool([free_address()]))
        self.assert_closed(self.connect())
        self.proxy.await_metric("proxy_errors_total", 1, reason="backend_unreachable")

    def test_past_max_in_flight_a_connection_waits_for_a_place(self):
        backend = self.raw(greet(b"x"))
        self.serve(pool([backend], max_in_flight=1, queue={"timeout": "5m"}))
        first = self.connect()
        first.read_some()
        leaving, waiting = self.connect(), self.connect()
        self.proxy.await_metric("pool_queued", 2)
        leaving.close()
        self.proxy.await_metric("pool_queued", 1)
        first.close()
        self.assertEqual((waiting.read_some(), backend.accepted), (b"x", 2))

    def test_no_connection_fails_under_load_and_across_reloads(self):
        addresses = self.enterContext(fast_backends(self.directory))
        self.serve(pool(addresses))
        with subprocess.Popen(["wrk", "-t1", "-c16", "-d2", "--timeout=30", "-HConnection: close",
                               f"http://{self.proxy.address}/"], stdout=subprocess.PIPE) as wrk:
            for address in addresses * 2:
                self.change_pool(pool([address]))
            report = wrk.communicate()[0].decode()
        self.assertRegex(report, r"[1-9]\d+ requests in")
        self.assertNotRegex(report, "Socket errors|Non-2xx")


class Tls(TcpTest):
    def test_it_can_be_terminated(self):
        self.use_tls(self.certificate)
        self.serve(pool([self.raw(greet(b"hello"))]))
        wire = self.connect(tls=self.authority.client_context("postgresql"))
        wire.send(b"ping")
        self.assertEqual(wire.read_exactly(9), b"helloping")

    def serve_by_name(self, named, other):
        self.listener["name"] = "sni"
        self.proxy.start(pools={"named": pool([named]), "web": pool([other])},
                         routes=[{"listeners": ["sni"], "host": "*.app.test", "pool": "named"}])

    def test_it_can_be_passed_through_by_server_name(self):
        certificate = self.authority.issue("a.app.test", "other.test").server_context()
        self.serve_by_name(*(self.raw(greet(name), tls=certificate) for name in (b"1", b"2")))
        for name, expected in (("a.app.test", b"1"), ("A.App.Test", b"1"), ("other.test", b"2")):
            wire = self.connect(tls=self.authority.client_context(), server_name=name)
            self.assertEqual(wire.read_some(), expected)

    def test_a_hello_may_come_in_pieces_and_in_several_records(self):
        self.serve_by_name(self.raw(greet(b"1")), self.raw(greet(b"2")))
        message = client_hello("a.app.test")[5:]
        records = b"".join(b"\x16\x03\x01" + len(part).to_bytes(2, "big") + part
                           for part in (message[:2], message[2:90], message[90:]))
        wire = self.connect()
        for start in range(0, len(records), 37):
            wire.send(records[start:start + 37])
            self.proxy.status()  # a round trip, in which the piece is read
        self.assertEqual(wire.read_exactly(1 + len(records)), b"1" + records)

    def test_what_is_not_tls_has_no_name(self):
        self.serve_by_name(self.raw(), self.raw(greet(b"2")))
        self.assertEqual(self.connect(preamble=b"plain").read_exactly(6), b"2plain")

    def test_a_silent_client_reaches_the_listeners_pool_and_is_closed_if_there_is_none(self):
        self.proxy.settings["timeouts"] = {"request_head": "100ms"}
        self.serve_by_name(self.raw(), self.raw(greet(b"2")))
        self.assertEqual(self.connect().read_some(), b"2")
        self.assertEqual(self.connect(preamble=b"\x16\x03").read_exactly(3), b"2\x16\x03")
        self.listener.pop("pool", None)
        self.proxy.reload(listeners=[self.listener])
        self.assert_closed(self.connect())


class RealServers(TcpTest):
    def test_redis(self):
        address = free_address()
        self.enterContext(programs.serving(
            address, "redis-server", "--bind", "127.0.0.1", "--port", split_address(address)[1],
            "--save", "", "--dir", self.directory))
        self.serve(pool([address], health_check={"type": "tcp"}))
        port = split_address(self.proxy.address)[1]
        programs.run("redis-benchmark", "-p", port, "-t", "incr", "-n", 2000, "-c", 10, "-P", 4)
        count = programs.run("redis-cli", "-p", port, "get", "counter:__rand_int__").stdout
        self.assertGreaterEqual(int(count), 2000)

    def test_postgresql_under_pgbench(self):
        tools = max(pathlib.Path("/usr/lib/postgresql").glob("*/bin"))
        data, address = self.directory / "data", free_address()
        data.mkdir()
        as_user = []
        if os.geteuid() == 0:  # it will not run as root
            as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
            self.directory.chmod(0o755)
            shutil.chown(data, "nobody")
        programs.run(*as_user, "env", "-C", data, tools / "initdb", "--no-sync", "--auth=trust",
                     "--username=test", "--no-locale", data)
        self.enterContext(programs.serving(
            address, *as_user, "env", "-C", data, tools / "postgres", "-D", data, "-F", "-k", "",
            "-h", "127.0.0.1", "-p", split_address(address)[1], "--log_min_messages=panic",
            "--shared_memory_type=mmap", "--dynamic_shared_memory_type=mmap"))
        self.serve(pool([address]))
        through = ["-h", "127.0.0.1", "-p", str(split_address(self.proxy.address)[1]), "-U", "test"]
        wait_until(lambda: subprocess.run([tools / "pg_isready", "-q", *through, "-d", "postgres"],
                                          timeout=PATIENCE).returncode == 0, "PostgreSQL is ready")
        programs.run(tools / "pgbench", *through, "--initialize", "--quiet", "postgres")
        report = programs.run(tools / "pgbench", *through, "-c4", "-t50", "postgres").stdout
        self.assertIn(b"processed: 200/200", report)
