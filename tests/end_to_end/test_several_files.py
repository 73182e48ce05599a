"""Included files, and backends from a file."""

import json

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.load import Load, spread
from tests.support.proxy import BINARY
from tests.support.waiting import wait_until


class FilesTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.home = self.proxy.file.parent
        self.a, self.b = self.backends(2)

    def write(self, name, content):
        file = self.home / name
        file.parent.mkdir(exist_ok=True)
        draft = self.home / "draft"
        draft.write_text(content if isinstance(content, str) else json.dumps(content))
        draft.replace(file)
        return file

    def check(self, status=1):
        return programs.run(BINARY, "check", self.proxy.file, status=status).stderr.decode()


class Include(FilesTest):
    def team(self, name, backend):
        return {"routes": [{"path_prefix": f"/{name}", "pool": name}],
                "pools": {name: pool([backend])}}

    def start(self):
        self.serve(pool([self.a]), routes=[{"pool": "web"}], include=["conf.d/*.yaml"])

    def test_files_are_followed_as_they_come_change_and_go(self):
        self.start()
        for change, owner in (
                (lambda: self.write("conf.d/x.yaml", self.team("x", self.b)), "b"),
                (lambda: self.write("conf.d/x.yaml", self.team("y", self.b)), "a"),
                (lambda: self.write("conf.d/z.yaml", self.team("x", self.b)), "b"),
                ((self.home / "conf.d/z.yaml").unlink, "a")):
            with self.proxy.reloading():
                change()
            self.assertEqual(self.client().get("/x").backend, owner)
        self.assertEqual(self.proxy.metric("config_reloads_total", result="failure"), 0)

    def test_a_file_that_is_renamed_or_saved_by_moving_never_loses_its_routes(self):
        file = self.write("conf.d/x.yaml", {"routes": [{"host": "localhost", "pool": "x"}],
                                            "pools": {"x": pool([self.b])}})
        self.start()
        with Load([self.client()]) as load:
            with self.proxy.reloading():
                file = file.rename(file.with_name("y.yaml"))
            backup = file.rename(file.with_name("y.yaml~"))
            load.await_more(20)
            with self.proxy.reloading():
                file.write_text(backup.read_text() + "\n")
        self.assertEqual(set(load.backends), {"b"})

    def test_a_half_written_file_is_not_taken(self):
        file = self.write("conf.d/x.yaml", self.team("x", self.b))
        self.start()
        with self.proxy.reloading(), file.open("w") as writer:
            print("pools:", json.dumps({"x": pool([self.a])}), file=writer, flush=True)
            self.proxy.await_log("waiting for the writer of .*x.yaml")
            self.assertEqual(self.client().get("/x").backend, "b")
            print("routes: [{path_prefix: /x, pool: x}]", file=writer)
        self.assertEqual(self.proxy.metric("config_reloads_total"), 1)

    def test_an_error_names_its_file_and_the_last_good_files_serve(self):
        self.write("conf.d/x.yaml", self.team("x", self.b))
        self.start()
        with self.proxy.reloading("failure"):
            file = self.write("conf.d/x.yaml", "routes:\n  - {path: /x, pool: wbe}\n")
        expected = f'{file}:2:22: there is no pool "wbe"'
        self.assertIn(expected, self.proxy.status()["config"]["last_error"])
        self.assertIn(expected, self.check())
        self.assertEqual(self.client().get("/x").backend, "b")

    def test_explain_names_the_file_of_a_route(self):
        file = self.write("conf.d/x.yaml", self.team("x", self.b))
        self.start()
        url = f"http://{self.proxy.address}"
        self.assertIn(f"route 1, on line 1 of {file}",
                      programs.run(BINARY, "explain", self.proxy.file, f"{url}/x").stdout.decode())
        said = json.loads(programs.run(BINARY, "explain", "--json", self.proxy.file, url).stdout)
        self.assertEqual([each["file"] for each in said["others"]], [str(file)])


class BackendFiles(FilesTest):
    def await_members(self, *names):
        wait_until(lambda: set(self.proxy.states()) == set(names), f"the pool has {names}")

    def test_the_list_changes_with_no_reload_and_no_request_lost(self):
        self.write("web.yaml", f"- {self.a.address}\n")
        self.serve(pool([{"file": "web.yaml"}], retries="off"))
        with Load([self.client()]) as load:
            self.write("web.yaml", [self.b.entry()])
            self.await_members("b")
            self.write("web.yaml", [{"targets": [self.a.address.replace("127.0.0.1", "localhost")],
                                     "labels": {"job": "web"}}])
            wait_until(lambda: "b" not in self.proxy.states(), "b has left")
            load.await_more(20)
        self.assertEqual(set(load.statuses), {200})
        self.assertEqual(self.client().get().backend, "a")
        self.assertEqual(self.proxy.metric("config_reloads_total"), 0)

    def test_a_new_weight_or_drain_alone_takes_effect(self):
        self.write("web.yaml", [self.a.entry(), self.b.entry()])
        self.serve(pool([{"file": "web.yaml"}], strategy="round_robin"))
        self.write("web.yaml", [self.a.entry(weight=3), self.b.entry()])
        wait_until(lambda: spread(self.client(), 8) == {"a": 6, "b": 2}, "a has its weight")
        self.write("web.yaml", [self.a.entry(weight=3, drain=True), self.b.entry()])
        self.proxy.await_state("a", "draining")

    def test_a_broken_empty_or_missing_file_keeps_its_backends_across_a_reload(self):
        file = self.write("web.yaml", [self.a.entry()])
        self.serve(pool([{"file": "web.yaml"}]))
        for spoil, error in ((lambda: self.write("web.yaml", "- a:1\n- nope\n"), f"{file}:2:3: "),
                             (lambda: self.write("web.yaml", ""), "the file is empty"),
                             (file.unlink, "No such file")):
            spoil()
            self.proxy.await_log(f"its last good backends still serve: .*{error}")
            self.assertIn(error, self.proxy.status()["pools"]["web"]["sources"][0]["error"])
            self.assertIn(error, self.check())
            self.assertEqual(self.proxy.metric("discovery_up", kind="file", source=str(file)), 0)
        self.proxy.reload(limits={"connections": 100})
        self.assertEqual(self.client().get().backend, "a")
        self.write("web.yaml", "[]")
        self.await_members()
        self.assertEqual(self.proxy.metric("discovery_up"), 1)

    def test_a_configuration_that_names_a_bad_file_is_taken_once_that_is_mended(self):
        self.serve(pool([self.a]))
        self.write("web.yaml", "{}")
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(pools={"web": pool([{"file": "web.yaml"}])}))
        self.assertEqual(self.client().get().backend, "a")
        with self.proxy.reloading():
            self.write("web.yaml", [self.b.entry()])
        self.assertEqual(self.client().get().backend, "b")

    def test_plan_sees_the_backends_in_files(self):
        files = [self.write(f"{each.name}.yaml", self.proxy.text(
            pools={"web": pool([{"file": str(self.write(f"{each.name}.json", [each.entry()]))}])}))
            for each in (self.a, self.b)]
        edit = json.loads(programs.run(BINARY, "plan", "--json", *files).stdout)["pools"]["web"]
        self.assertEqual((edit["removed"], edit["added"]), (["a"], ["b"]))
