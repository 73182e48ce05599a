"""Health checks by TCP and gRPC, on other ports, and toward backends that speak other ways."""

import concurrent.futures
import socket

import grpc

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.handlers import Gate, answer, by_target, stay_silent, switch_protocols
from tests.support.load import spread
from tests.support.ports import free_address, split_address
from tests.support.waiting import PATIENCE, wait_until
from tests.support.wire import Wire

QUICK = {"interval": "30ms", "timeout": "1m", "rise": 1, "fall": 1}
SERVING, NOT_SERVING = b"\x08\x01", b"\x08\x02"


def port_of(backend):
    return split_address(backend.address)[1]


class CheckTest(ProxyTest):
    def await_reason(self, words):
        wait_until(lambda: words in (self.proxy.status()["pools"]["web"]["backends"][0]["reason"]
                                     or ""), f"the reason has {words!r}")

    def listen(self, address, family=socket.AF_INET):
        server = self.enterContext(socket.create_server(address, family=family))
        server.settimeout(PATIENCE)
        return lambda: self.enterContext(server.accept()[0])


class Connecting(CheckTest):
    def test_a_tcp_check_connects_and_says_nothing(self):
        backend = self.backend()
        self.serve(pool([backend], health_check=QUICK | {"type": "tcp"}))
        for change, state in ((backend.stop, "down"), (backend.start, "up")):
            change()
            self.proxy.await_state("a", state)
        self.assertEqual(backend.requests, [])

    def test_the_pools_port_is_checked_unless_the_backend_names_its_own(self):
        first, second, good, bad = *self.backends(3), self.backend(answer(503))
        self.serve(pool([first, second.entry(check_port=port_of(bad))],
                        health_check=QUICK | {"port": port_of(good)}))
        self.proxy.await_state("b", "down")
        good.await_requests(2)
        self.assertEqual(self.proxy.states()["a"], "up")
        self.assertEqual(first.accepted + second.accepted, 0)

    def test_a_check_uses_tls_though_the_traffic_does_not(self):
        plain, secure = self.backend(), self.backend(tls=self.certificate.server_context())
        check = QUICK | {"port": port_of(secure)}
        self.serve(pool([plain], health_check=check | {"tls": "on"}))
        self.await_reason("certificate")
        for tls in ({"verify": False}, {"ca": str(self.authority.file)}):
            self.change_pool(pool([plain], health_check=check | {"tls": tls}))
            secure.await_requests(len(secure.requests) + 3)
            self.assertEqual(self.client().get().backend, "a")

    def test_a_unix_backend_is_checked(self):
        path = str(self.directory / "app.sock")
        self.serve(pool([{"name": "a", "address": f"unix:{path}"}], health_check=QUICK))
        self.proxy.await_state("a", "down")
        check = self.listen(path, socket.AF_UNIX)()
        self.assertIn(b"\r\nHost: localhost\r\n", check.recv(1000))
        check.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")
        self.proxy.await_state("a", "up")

    def test_a_check_begins_with_a_proxy_header_but_not_on_another_port(self):
        own, other = free_address(), free_address()
        accept = {address: self.listen(split_address(address)) for address in (own, other)}
        self.serve(pool([]))
        for version, address, start in (
                ("v1", own, b"PROXY TCP4 127.0.0.1 127.0.0.1 PORTS\r\nGET / "),
                ("v2", own, b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0GET / "), ("v2", other, b"GET / ")):
            self.change_pool(pool([own], proxy_protocol=version, health_check={
                "port": split_address(address)[1], "timeout": "1m"}))
            check = accept[address]()
            start = start.replace(b"PORTS", b"%d %d" % (check.getpeername()[1],
                                                        check.getsockname()[1]))
            self.assertEqual(Wire(check).read_exactly(len(start)), start)


class Closing(CheckTest):
    def test_only_close_when_down_closes_tunnels_and_tcp_connections(self):
        raw = free_address()
        self.proxy.settings["listeners"].append({"address": raw, "mode": "tcp", "pool": "web"})

        def turn(status, state):
            backend.handler = by_target({"/health": answer(status), "/": switch_protocols})
            self.proxy.await_state("a", state)
        backend, check = self.backend(), QUICK | {"path": "/health"}
        self.serve(pool([backend], health_check=check))
        turn(200, "up")
        clients = [self.http1(), self.http1(raw)]
        for client in clients:
            client.upgrade()
        turn(500, "down")
        turn(200, "up")
        self.change_pool(pool([backend], health_check=check | {"close_when_down": True}))
        for client in clients:
            client.wire.send(b"ping")
            self.assertEqual(client.wire.read_exactly(4), b"ping")
        turn(500, "down")
        for client in clients:
            self.assert_closed(client.wire)

    def test_turning_it_on_closes_those_of_a_backend_that_is_down_already(self):
        backend, check = self.backend(by_target({"/": switch_protocols})), QUICK | {"path": "/up"}
        self.serve(pool([backend], health_check=check))
        client = self.http1()
        client.upgrade()
        backend.handler = answer(500)
        self.proxy.await_state("a", "down")
        self.change_pool(pool([backend], health_check=check | {"close_when_down": True}))
        self.assert_closed(client.wire)

    def spawn(self, backends, **check):
        self.proxy.save(self.proxy.text(pools={"web": pool(
            backends, strategy="round_robin",
            health_check={"path": "/up", "timeout": "1m", "close_when_down": True} | check)}))
        self.proxy.spawn()

    def test_the_first_clients_wait_for_the_first_checks(self):
        gate = Gate()
        replica = self.backend(by_target({"/up": answer(503)}))
        primary = self.backend(by_target({"/up": gate.before_head}))
        self.spawn([replica, primary])
        primary.await_requests()
        streams = [self.http1().start() for _ in range(4)]
        gate.open()
        self.assertEqual({each.response().backend for each in streams}, {"b"})

    def test_a_check_that_hangs_holds_the_start_up_only_for_its_timeout(self):
        hung = self.backend(stay_silent)
        self.spawn([hung, self.backend()], timeout="500ms")
        hung.await_requests()
        self.assertEqual(spread(self.client(), 4), {"b": 4})

    def test_a_stop_does_not_wait_for_the_first_checks(self):
        hung = self.backend(stay_silent)
        self.spawn([hung])
        hung.await_requests()
        self.proxy.stop()

    def test_a_pending_backend_is_no_last_resort(self):
        check = QUICK | {"path": "/up", "close_when_down": True}
        self.serve(pool([], health_check=check))
        self.change_pool(pool([self.backend(by_target({"/up": stay_silent}))], health_check=check))
        self.assert_proxy_error(self.client().get(), 503, "no_backend")


class Http2(CheckTest):
    def grpc_server(self, handlers):
        server = grpc.server(concurrent.futures.ThreadPoolExecutor(2), [
            grpc.method_handlers_generic_handler("grpc.health.v1.Health", handlers)])
        address = free_address()
        server.add_insecure_port(address)
        server.start()
        self.addCleanup(server.stop, None)
        return {"name": "a", "address": address}

    def test_a_grpc_check_passes_only_while_its_service_is_serving(self):
        def check(request, context):
            if request not in answers:
                context.abort(grpc.StatusCode.NOT_FOUND, "no such service")
            return answers[request]
        answers, service = {b"": NOT_SERVING}, "s" * 200
        asked = b"\x0a\xc8\x01" + service.encode()
        backend = self.grpc_server({"Check": grpc.unary_unary_rpc_method_handler(check)})
        self.serve(pool([backend], protocol="http2", health_check=QUICK | {"type": "grpc"}))
        self.await_reason("NOT_SERVING")
        self.change_pool(pool([backend], protocol="http2",
                              health_check=QUICK | {"type": "grpc", "service": service}))
        self.await_reason("grpc-status 5")
        for answers[asked], reason in ((b"", "UNKNOWN"), (b"\x08", "not one health message"),
                                       (bytes(5000), "too large")):
            self.await_reason(reason)
        answers[asked] = b"\x12\x03new" + SERVING
        self.proxy.await_state("a", "up")

    def test_a_server_without_the_health_service_is_named_as_such(self):
        self.serve(pool([self.grpc_server({})], protocol="http2",
                        health_check=QUICK | {"type": "grpc"}))
        self.await_reason("does not serve grpc.health.v1")

    def test_an_http_check_of_an_http2_pool_speaks_http2(self):
        address, page = free_address(), self.directory / "health"
        self.enterContext(programs.serving(
            address, "nghttpd", "--address=127.0.0.1", f"--htdocs={self.directory}",
            split_address(address)[1], self.certificate.key, self.certificate.cert))
        self.serve(pool([{"name": "a", "address": f"https://{address}"}], protocol="http2",
                        tls={"verify": False}, health_check=QUICK | {"path": "/health"}))
        self.await_reason("status 404")
        page.write_text("ok")
        self.proxy.await_state("a", "up")
