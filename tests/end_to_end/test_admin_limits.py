"""The admin listener answers when there is no room for another connection."""

import resource

from tests.support.case import ProxyTest, uses_up_descriptors


class NoRoom(ProxyTest):
    def assert_answers_beside_idle_clients(self, count):
        for _ in range(count):
            self.connect(self.proxy.admin)
        for target in ("/healthz", "/metrics", "/status") * 3:
            self.assertEqual(self.http1(self.proxy.admin).get(target).status, 200)

    @uses_up_descriptors
    def test_it_answers_when_requests_hold_every_descriptor(self):
        self.serve_one(lambda request: request.wire.read_to_end(), timeouts={"request_head": "5m"})
        clients = [self.client() for _ in range(40)]
        self.proxy.await_metric("client_connections", 40)
        pid, limit = self.proxy.process.pid, self.proxy.descriptors() + 2
        _, hard = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (limit, hard))
        for client in clients:
            client.start("GET", "/")
        self.proxy.await_log("(?i)descriptor|open files")
        for _ in range(40):
            self.connect()
        self.assert_answers_beside_idle_clients(6)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (hard, hard))

    def test_it_answers_when_it_has_as_many_connections_as_it_takes(self):
        self.serve_one()
        self.assert_answers_beside_idle_clients(260)
