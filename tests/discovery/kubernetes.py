"""Pods from a real API server, as the service account of deploy/kubernetes.
scripts/check-discovery runs this."""

import contextlib
import json
import pathlib
import statistics
import tempfile
import time

import yaml

from tests.discovery.cluster import SERVER, Cluster
from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.load import Saturation
from tests.support.waiting import wait_until

MANIFESTS = pathlib.Path(__file__).parents[2] / "deploy/kubernetes"
PODS = "/api/v1/namespaces/default/pods"
SLICES = "/apis/discovery.k8s.io/v1/namespaces/default/endpointslices"


def endpoints(pods):
    return [{"addresses": [ip], "targetRef": {"kind": "Pod", "name": name}}
            for name, ip in pods.items()]


class Kubernetes(ProxyTest):
    @classmethod
    def setUpClass(cls):
        home = pathlib.Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.cluster = cls.enterClassContext(Cluster(home))
        cls.cluster.start()
        for file in yaml.safe_load((MANIFESTS / "kustomization.yaml").read_text())["resources"]:
            for resource in yaml.safe_load_all((MANIFESTS / file).read_text()):
                cls.cluster.create(resource)
                if resource["kind"] == "ConfigMap":
                    cls.pools = yaml.safe_load(resource["data"]["evenkeel.yaml"])["pools"]
        cls.cluster.call("POST", "/api/v1/nodes", {"metadata": {"name": "node"}})
        cls.cluster.create({"apiVersion": "v1", "kind": "ServiceAccount",
                            "metadata": {"name": "default"}})
        issued = cls.cluster.call(
            "POST", "/api/v1/namespaces/default/serviceaccounts/evenkeel/token", {"spec": {}})
        (home / "token").write_text(json.loads(issued)["status"]["token"])

    def setUp(self):
        super().setUp()
        self.proxy.settings["kubernetes"] = {
            "server": SERVER, "ca": str(self.cluster.authority.file),
            "token_file": str(self.cluster.directory / "token")}

    def create_slice(self, service, pods):
        self.cluster.create({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "addressType": "IPv4",
            "metadata": {"name": service, "labels": {"kubernetes.io/service-name": service}},
            "ports": [{"name": "http", "port": 8081}], "endpoints": endpoints(pods)})

    def start_pod(self, name, ip):
        """Does a kubelet's work. Closing the result kills the pod's nginx."""
        (home := self.directory / name).mkdir()
        running = self.enterContext(contextlib.ExitStack())
        running.enter_context(programs.nginx(home, f"{ip}:8080",
                                             f"server {{ listen {ip}:8080; return 200; }}"))
        container = {"name": "web", "image": "web", "ports": [{"containerPort": 8080}]}
        self.cluster.call("POST", PODS, {
            "metadata": {"name": name, "labels": {"app.kubernetes.io/name": "web"}},
            "spec": {"nodeName": "node", "containers": [container]}})
        self.cluster.call("PATCH", f"{PODS}/{name}/status", {"status": {
            "phase": "Running", "podIP": ip, "podIPs": [{"ip": ip}],
            "conditions": [{"type": "Ready", "status": "True"}]}})
        return running

    def await_up(self, count):
        wait_until(lambda: [*self.proxy.states().values()].count("up") == count, f"{count} are up")

    def test_a_rolling_replacement_of_50_pods_fails_no_request_even_with_no_retries(self):
        old = [self.start_pod(f"old-{n}", f"10.77.1.{n + 1}") for n in range(50)]
        self.serve(self.pools["web"] | {"retries": "off"})
        self.await_up(50)
        with Saturation(self.proxy, connections=64, longest=600) as load:
            for first in range(0, 50, 10):
                batch = range(first, first + 10)
                for n in batch:
                    self.start_pod(f"new-{n}", f"10.77.2.{n + 1}")
                self.await_up(60)
                for n in batch:
                    self.cluster.call("DELETE", f"{PODS}/old-{n}")
                time.sleep(5)  # the preStop of the manifests
                for n in batch:
                    old[n].close()
                    self.cluster.call("DELETE", f"{PODS}/old-{n}?gracePeriodSeconds=0")
            expected = {f"new-{n}": "up" for n in range(50)}
            wait_until(lambda: self.proxy.states() == expected, "only the new pods are left")
        print(f"{load.requests} requests, none failed ... ", end="", flush=True)

    def test_a_change_is_in_force_within_100_ms(self):
        self.enterContext(programs.nginx(
            self.directory, "10.77.0.1:8081",
            "server { listen 8081; add_header X-Backend $server_addr; return 200; }"))
        self.create_slice("quick", {"pod": "10.77.3.200"})
        self.serve(pool([{"kubernetes": {"service": "quick"}}]))
        client, delays = self.client(), []
        for n in range(1, 101):
            began, ip = time.monotonic(), f"10.77.3.{n}"
            self.cluster.call("PATCH", f"{SLICES}/quick", {"endpoints": endpoints({f"p{n}": ip})})
            wait_until(lambda: client.get().backend == ip, "the new pod answers")
            delays.append(1000 * (time.monotonic() - began))
        print(f"from sending the change to the new pod's response: median "
              f"{statistics.median(delays):.1f} ms, most {max(delays):.1f} ms ... ",
              end="", flush=True)
        self.assertLess(max(delays), 100)

    def test_one_pods_change_costs_under_5_ms_with_10000_routes_and_100_pools(self):
        def cpu_ms():
            tasks = pathlib.Path(f"/proc/{self.proxy.process.pid}/task").iterdir()
            return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e6

        services = {f"s{s}": {f"s{s}-{n}": f"10.77.{100 + s}.{n + 1}" for n in range(50)}
                    for s in range(100)}
        for name, pods in services.items():
            self.create_slice(name, pods)
        self.proxy.start(
            pools={name: pool([{"kubernetes": {"service": name}}]) for name in services},
            routes=[{"host": f"h{n}.test", "pool": f"s{n % 100}"} for n in range(10_000)])
        self.proxy.await_metric("discovery_backends", 5000)
        before = cpu_ms()
        for name, pods in services.items():
            self.cluster.call("PATCH", f"{SLICES}/{name}",
                              {"endpoints": endpoints(pods | {"extra": "10.77.4.1"})})
            self.proxy.await_log(f"pool {name}: backend extra has joined")
        each = (cpu_ms() - before) / len(services)
        print(f"{each:.2f} ms of CPU for each change, in all threads ... ", end="", flush=True)
        self.assertLess(each, 5)

    def test_a_namespace_that_the_role_does_not_cover_is_reported(self):
        self.serve(pool([{"kubernetes": {"service": "web", "namespace": "kube-system"}}]))
        self.proxy.await_log("status 403: .*forbidden.*it needs a Role")
        self.assertEqual(self.proxy.metric("discovery_up"), 0)
