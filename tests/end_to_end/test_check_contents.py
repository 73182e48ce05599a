"""Health checks with a method, headers and a pattern for the body, and TCP checks with steps."""

from tests.support import handlers, programs
from tests.support.backend import RawBackend
from tests.support.case import ProxyTest, pool
from tests.support.ports import free_address, split_address
from tests.support.waiting import wait_until

QUICK = {"interval": "20ms", "rise": 1, "fall": 1}


class Contents(ProxyTest):
    def reason(self, index=0):
        return self.proxy.status()["pools"]["web"]["backends"][index]["reason"]

    def test_the_method_and_headers_are_sent(self):
        backends = {method: self.backend() for method in ("HEAD", "POST")}
        headers = {"X-Token": "t", "user-agent": "mine"}
        self.proxy.start(routes=[{"pool": "HEAD"}], pools={
            method: pool([backend], health_check=QUICK | {"method": method, "headers": headers})
            for method, backend in backends.items()})
        for method, backend in backends.items():
            check = backend.await_requests(3)
            self.assertEqual((check.method, check.headers.get("X-Token"),
                              check.headers.all("User-Agent")), (method, "t", ["mine"]))
            self.assertEqual(self.proxy.states(method), {backend.name: "up"})
        self.assertEqual(check.headers.get("Content-Length"), "0")

    def test_the_body_must_match_within_its_first_64_kib(self):
        good = handlers.verbatim(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                                 b'6\r\n{"db":\r\n2\r\n"o\r\n3\r\nk"}\r\n0\r\n\r\n')
        backend = self.backend(good)
        self.serve(pool([backend], health_check=QUICK | {"body_regex": '"db": ?"ok"'}))
        for handler, reason in ((handlers.answer(200, b'{"db": "lost"}'), "does not match"),
                                (handlers.answer(500, b'{"db": "ok"}'), "status 500"),
                                (handlers.flood, "does not match")):
            backend.handler = handler
            wait_until(lambda: reason in self.reason(), f"the check says {reason}")
            backend.handler = good
            self.proxy.await_state("a", "up")

    def test_steps_find_the_primary_of_two_redis_servers(self):
        addresses = [free_address(), free_address()]
        ports = [split_address(each)[1] for each in addresses]
        for address, port in zip(addresses, ports):
            self.enterContext(programs.serving(
                address, "redis-server", "--bind", "127.0.0.1", "--port", port, "--save", "",
                "--dir", self.directory, "--requirepass", "sesame"))
        steps = [{"send": "AUTH sesame\r\n", "expect": "+OK"}, {"send": "INFO replication\r\n"},
                 {"expect": "role:master"}]
        self.serve(pool(addresses,
                        health_check=QUICK | {"type": "tcp", "timeout": "300ms", "steps": steps}))
        for primary, replica in ((0, 1), (1, 0)):
            for at, of in ((primary, ("no", "one")), (replica, ("127.0.0.1", ports[primary]))):
                programs.run("redis-cli", "-a", "sesame", "-p", ports[at], "replicaof", *of)
            expected = {addresses[primary]: "up", addresses[replica]: "down"}
            wait_until(lambda: self.proxy.states() == expected, "only the primary is up")
            self.assertIn('step 3 expected "role:master"', self.reason(replica))
        self.assertNotIn("sesame", self.proxy.log())

    def test_a_backend_that_speaks_first_and_hangs_up_is_judged_by_what_it_said(self):
        backend = self.backend(lambda wire: wire.send(b"421 busy\r\n"), RawBackend)
        self.serve(pool([backend],
                        health_check=QUICK | {"type": "tcp", "steps": [{"expect": "220 "}]}))
        wait_until(lambda: 'got "421 busy' in self.reason(), "the check fails")
        backend.handler = lambda wire: wire.send(b"220 ready\r\n")
        self.proxy.await_state("a", "up")
