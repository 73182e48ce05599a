"""Backends from EndpointSlices, with a scripted API server. scripts/check-discovery has a real
one."""

import contextlib
import json

from tests.support import handlers
from tests.support.api_server import ApiServer, endpoint, endpoint_slice, status
from tests.support.case import ProxyTest, pool
from tests.support.certificates import Authority
from tests.support.load import Load, spread
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from tests.support.wire import chunk

TERMINATING = {"ready": False, "serving": True, "terminating": True}


class KubernetesTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.port = free_port()
        self.a, self.b, self.c = (self.backend(address=f"127.0.0.{last}:{self.port}")
                                  for last in (1, 2, 3))
        self.api = ApiServer()
        self.server = self.backend(self.api, tls=self.certificate.server_context())
        self.token = self.directory / "token"
        self.token.write_text("secret-one\n")
        self.proxy.settings["kubernetes"] = {"server": f"https://{self.server.address}",
                                             "token_file": str(self.token),
                                             "ca": str(self.authority.file)}

    def slice_of(self, *pods, name="web-1", **conditions):
        return endpoint_slice(name, [endpoint(pod.address, pod.name, **conditions) for pod in pods],
                              http=self.port, metrics=1)

    def start(self, *slices, port="http", **options):
        for each in slices:
            self.api.store(each)
        service = {"service": "web", "namespace": "shop", "port": port}
        self.serve(pool([{"kubernetes": service}], **options))

    def await_states(self, **states):
        wait_until(lambda: self.proxy.states() == states, f"the pool is {states}")

    def await_error(self, text):
        wait_until(lambda: text in (self.proxy.status()["pools"]["web"]["sources"][0]["error"]
                                    or ""), f"the status says {text}")
        self.proxy.await_log(f"kubernetes source shop/web.* fails.*{text}")


class Pods(KubernetesTest):
    def test_every_page_of_the_list_is_in_force_at_the_start(self):
        self.start(self.slice_of(self.a), self.slice_of(self.b, name="web-2"))
        self.assertEqual(self.proxy.states(), {"a": "up", "b": "up"})
        self.assertEqual(set(spread(self.client(), 40)), {"a", "b"})
        first = self.server.requests[0]
        self.assertRegex(first.target, "^/apis/discovery.k8s.io/v1/namespaces/shop/endpointslices")
        self.assertEqual(first.headers.get("Authorization"), "Bearer secret-one")
        self.assertEqual(self.api.queries[0]["labelSelector"], "kubernetes.io/service-name=web")

    def test_pods_come_and_go_with_no_reload_and_no_request_lost(self):
        self.start(self.slice_of(self.a), retries="off")
        with Load([self.client(), self.client()]) as load:
            self.api.put(self.slice_of(self.b, self.c, name="web-2"))
            self.await_states(a="up", b="up", c="up")
            self.api.delete("web-1")
            self.await_states(b="up", c="up")
            self.a.stop()
            load.await_more(50)
        self.assertEqual(set(load.statuses), {200})
        self.assertEqual(self.proxy.metric("config_reloads_total"), 0)

    def test_a_terminating_pod_serves_only_while_none_is_ready(self):
        self.start(self.slice_of(self.a, **TERMINATING), self.slice_of(self.b, name="web-2"))
        self.assertEqual(self.proxy.states(), {"a": "draining", "b": "up"})
        self.assertEqual(spread(self.client(), 20), {"b": 20})
        self.api.put(self.slice_of(self.b, name="web-2", ready=False))
        self.await_states(a="draining")
        wait_until(lambda: self.client().get().backend == "a", "the terminating pod serves")
        self.api.put(self.slice_of(self.a, ready=False, serving=False, terminating=True))
        self.await_states()

    def test_ready_wins_where_two_slices_have_one_address(self):
        old = endpoint_slice("web-0", [endpoint(self.a.address, "0ld", **TERMINATING)],
                             http=self.port)
        self.start(old, self.slice_of(self.a))
        self.assertEqual(self.proxy.states(), {"a": "up"})

    def test_one_port_name_may_have_two_numbers_and_a_pod_no_name(self):
        other = self.backend()
        number = int(other.address.rpartition(":")[2])
        self.start(self.slice_of(self.b),
                   endpoint_slice("web-2", [endpoint(other.address)], http=number))
        self.assertEqual(self.proxy.states(), {"b": "up", other.address: "up"})
        self.assertEqual(set(spread(self.client(), 40)), {"b", other.name})

    def test_a_pod_keeps_its_keys_at_a_new_address(self):
        def owners():
            client = self.client()
            return [client.get(f"/{key}").backend for key in range(30)]

        self.start(self.slice_of(self.a, self.b), port=self.port,
                   strategy={"type": "consistent_hash", "key": "path"})
        expected = [name.replace("b", "c") for name in owners()]
        self.api.put(endpoint_slice("web-1", [endpoint(self.c.address, "b"),
                                              endpoint(self.a.address, "a")], http=self.port))
        wait_until(lambda: owners() == expected, "the pod's keys follow it")
        self.assertEqual(set(expected), {"a", "c"})

    def test_a_service_with_no_pods_is_empty_but_not_failing(self):
        self.start(endpoint_slice("web-1", None))
        self.assertEqual(self.client().get().status, 503)
        self.assertEqual(self.proxy.metric("discovery_up", pool="web", kind="kubernetes"), 1)

    def test_a_watch_goes_on_from_the_last_bookmark_with_the_new_token(self):
        self.start(self.slice_of(self.a))
        self.api.send_event("BOOKMARK", {"metadata": {"resourceVersion": "77"}})
        self.token.write_text("secret-two")
        self.api.end_watches()
        self.api.await_watch()
        self.assertEqual([each.get("resourceVersion") for each in self.api.queries],
                         [None, "2", "77"])
        self.assertEqual(self.server.requests[-1].headers.get("Authorization"), "Bearer secret-two")
        self.assertNotIn("secret", self.proxy.log() + json.dumps(self.proxy.status()))

    def test_an_expired_version_leads_to_a_new_list_and_is_no_failure(self):
        self.start(self.slice_of(self.a))
        self.api.await_watch()
        self.api.store(self.slice_of(self.b))
        self.api.send_event("ERROR", status(410, "too old resource version"))
        self.await_states(b="up")
        self.assertEqual(self.proxy.metric("discovery_failures_total"), 0)

    def test_a_reload_keeps_the_watch_until_it_removes_the_source(self):
        self.start(self.slice_of(self.a))
        self.api.await_watch()
        self.proxy.reload(limits={"connections": 100})
        self.assertEqual((self.proxy.states(), len(self.api.queries)), ({"a": "up"}, 2))
        self.change_pool(pool([self.b]))
        wait_until(lambda: not self.api.watches, "the watch is closed")


class Failures(KubernetesTest):
    def assert_keeps_its_pods_and_recovers(self, error, mend):
        self.await_error(error)
        self.assertEqual(self.proxy.metric("discovery_up", source="shop/web:http"), 0)
        self.assertEqual(self.client().get().backend, "a")
        self.api.store(self.slice_of(self.b))
        mend()
        self.await_states(b="up")
        self.proxy.await_metric("discovery_up", 1)

    def test_a_server_that_goes_away_leaves_the_last_pods(self):
        self.start(self.slice_of(self.a))
        self.api.await_watch()
        self.server.stop()
        self.assert_keeps_its_pods_and_recovers("Connection refused", self.server.start)

    def test_a_403_leaves_the_last_pods_and_names_the_role(self):
        self.start(self.slice_of(self.a))
        self.api.await_watch()
        self.server.handler = handlers.answer(403, json.dumps(status(403, "no way")).encode())
        self.api.end_watches()
        self.assert_keeps_its_pods_and_recovers("403: no way; it needs a Role",
                                                lambda: setattr(self.server, "handler", self.api))

    def test_a_forbidden_watch_is_a_failure_though_the_list_works(self):
        self.api.on_watch = handlers.answer(403)
        self.start(self.slice_of(self.a))
        self.await_error("cannot watch")
        self.server.await_requests(4)
        self.assertEqual(self.proxy.metric("discovery_up"), 0)
        self.assertNotIn("works again", self.proxy.log())

    def test_a_malformed_or_endless_event_leaves_the_last_pods(self):
        self.start(self.slice_of(self.a))
        wrong_type = {"type": "ADDED", "object": {"metadata": {"name": "web-1"}, "endpoints": 7}}
        for event, error in ((b"{not json\n", "not a JSON object"),
                             (json.dumps(wrong_type).encode() + b"\n", "has the wrong type"),
                             (b'{"type": "MODIFIED", "object": {"metadata": {"name": "web-1"}}}\n',
                              "not an EndpointSlice"),
                             (b" " * (4 << 20) + b"{", "over the limit of 4 MiB")):
            self.api.send_event("BOOKMARK", {})
            with contextlib.suppress(OSError):
                self.api.send(chunk(event))
            self.proxy.await_log(error)
            self.assertEqual(self.client().get().backend, "a")
            self.proxy.await_metric("discovery_up", 1)
        self.assertEqual(self.proxy.metric("discovery_failures_total"), 4)
        self.assertIn("4 MiB", self.proxy.status()["pools"]["web"]["sources"][0]["last_error"])

    def test_a_reload_with_a_misspelt_port_keeps_the_last_pods(self):
        self.start(self.slice_of(self.a))
        self.change_pool(pool([{"kubernetes": {"service": "web", "namespace": "shop",
                                               "port": "htpp"}}]))
        self.await_error("no TCP port htpp")
        self.assertEqual(self.client().get().backend, "a")

    def test_a_refused_reload_does_not_move_to_its_api_server(self):
        self.start(self.slice_of(self.a))
        other = self.backend(ApiServer())
        pools = self.proxy.settings["pools"] | {"new": pool([{"file": "missing.yaml"}])}
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(kubernetes={"server": f"http://{other.address}"},
                                            pools=pools, routes=[{"pool": "web"}]))
        self.assertEqual((self.client().get().backend, other.accepted), ("a", 0))

    def test_an_endless_list_does_not_stop_the_start(self):
        self.api.on_list = handlers.flood
        self.start(self.slice_of(self.a))
        self.await_error("the response is over the limit")
        self.assertEqual(self.client().get().status, 503)
        self.api.on_list = self.api.answer_list
        self.await_states(a="up")

    def test_a_server_of_another_authority_never_sees_the_token(self):
        self.proxy.settings["kubernetes"]["ca"] = str(Authority(self.directory, "other").file)
        self.start(self.slice_of(self.a))
        self.await_error("the TLS handshake failed")
        self.assertEqual(self.server.requests, [])

    def test_a_server_with_a_certificate_for_another_name_is_refused(self):
        server = self.backend(self.api, tls=self.authority.issue("other.test").server_context())
        self.proxy.settings["kubernetes"]["server"] = f"https://{server.address}"
        self.start(self.slice_of(self.a))
        self.await_error("mismatch")

    def test_a_misspelt_service_or_port_is_named(self):
        self.start(port="htpp")
        self.await_error("has no EndpointSlice")
        self.api.put(self.slice_of(self.a))
        self.await_error("no TCP port htpp")

    def test_an_upgrade_keeps_the_pods_while_the_server_is_away(self):
        self.proxy.keep_pid_file()
        self.start(self.slice_of(self.a), self.slice_of(self.b, name="web-2", **TERMINATING))
        self.api.await_watch()
        self.server.stop()
        self.proxy.upgrade().wait()
        self.assertEqual(self.proxy.states(), {"a": "up", "b": "draining"})
        self.assertEqual(self.client().get().backend, "a")
