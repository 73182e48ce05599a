"""SRV records from a real Consul. scripts/check-discovery runs this."""

import json

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.load import Load, spread
from tests.support.ports import split_address
from tests.support.waiting import wait_until

API = "127.0.0.1:8500"


class Consul(ProxyTest):
    def put(self, target, body=None):
        response = self.http1(API).request("PUT", target, body=json.dumps(body).encode())
        self.assertEqual(response.status, 200, response.body)

    def test_all_ten_instances_serve_by_their_weights_and_leave_with_no_request_lost(self):
        self.enterContext(programs.serving(API, "consul", "agent", "-dev", "-bind=127.0.0.1",
                                           "-hcl=disable_update_check=true"))
        backends = self.backends(10)
        for backend in backends:
            host, port = split_address(backend.address)
            self.put("/v1/agent/service/register", {
                "Name": "web", "ID": backend.name, "Address": host, "Port": port,
                "Weights": {"Passing": 3 if backend.name == "a" else 1, "Warning": 1}})
        self.serve(pool([{"address": "_web._tcp.service.consul", "discover": "srv"}],
                        strategy="round_robin", retries="off"), dns={"servers": ["127.0.0.1:8600"]})
        wait_until(lambda: [*self.proxy.states().values()] == ["up"] * 10, "all ten are up")
        self.assertEqual(spread(self.client(), 120),
                         {each.name: 30 if each.name == "a" else 10 for each in backends})
        with Load([self.client()]) as load:
            for backend in backends[:5]:
                self.put(f"/v1/agent/service/deregister/{backend.name}")
            wait_until(lambda: len(self.proxy.states()) == 5, "five have left")
            for backend in backends[:5]:
                backend.stop()
            load.await_more(200)
        self.assertEqual(set(load.statuses), {200})
