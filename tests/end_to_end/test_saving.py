"""Every way of saving the file is noticed, and a bad file changes nothing."""

import os
import shutil
import signal
import subprocess

from tests.support.case import ProxyTest, pool
from tests.support.waiting import wait_until


class SavingTest(ProxyTest):
    def setUp(self):
        super().setUp()
        self.file = self.proxy.file
        self.texts = {each.name: self.proxy.text(pools={"web": pool([each])})
                      for each in self.backends(3)}

    def launch(self, wrapper=()):
        if not self.file.exists():
            self.file.write_text(self.texts["a"])
        self.proxy.launch(wrapper)
        self.connection = self.client()

    def await_backend(self, name):
        wait_until(lambda: self.connection.get().backend == name, f"{name} serves")


class WaysToSave(SavingTest):
    def assert_noticed(self, save):
        """Several times, because a watch that is lost with the old file works once."""
        for name in "bca":
            save(self.texts[name])
            self.await_backend(name)

    def test_a_write_in_place(self):
        self.launch()
        self.assert_noticed(self.file.write_text)

    def test_a_write_that_keeps_size_and_time(self):
        def save(text):
            before = self.file.stat()
            with self.file.open("r+") as file:
                file.write(text)
                file.flush()
                os.utime(self.file, ns=(before.st_atime_ns, before.st_mtime_ns))
        self.launch()
        self.assert_noticed(save)

    def test_a_rename_over_it(self):
        self.launch()
        self.assert_noticed(self.proxy.save)

    def test_an_editor_that_moves_it_aside_first(self):
        def save(text):
            backup = self.file.rename(f"{self.file}~")
            self.file.write_text(text)
            backup.unlink()
        self.launch()
        self.assert_noticed(save)

    def test_a_config_maps_symlink_swap(self):
        data = self.file.with_name("..data")

        def save(text):
            old = data.resolve() if data.exists() else None
            new = self.file.with_name(f"..{os.urandom(4).hex()}")
            new.mkdir()
            (new / self.file.name).write_text(text)
            self.file.with_name("..data_tmp").symlink_to(new.name)
            self.file.with_name("..data_tmp").replace(data)
            if old:
                shutil.rmtree(old)
        save(self.texts["a"])
        self.file.symlink_to(f"..data/{self.file.name}")
        self.launch()
        self.assert_noticed(save)

    def test_a_write_to_the_target_of_a_symlink(self):
        target = self.directory / "elsewhere.yaml"
        target.write_text(self.texts["a"])
        self.file.symlink_to(target)
        self.launch()
        self.assert_noticed(target.write_text)

    def test_its_folder_being_replaced(self):
        self.file = self.proxy.file = self.directory / "etc" / "evenkeel.yaml"

        def save(text):
            shutil.rmtree(self.file.parent)
            self.file.parent.mkdir()
            self.file.write_text(text)
        self.file.parent.mkdir()
        self.launch()
        self.assert_noticed(save)

    def test_a_write_through_another_name_as_with_a_file_mounted_into_a_container(self):
        self.launch()
        outside = self.directory / "outside.yaml"
        outside.hardlink_to(self.file)
        self.assert_noticed(outside.write_text)

    def test_other_encodings_and_line_ends(self):
        self.launch()
        for name, encoding in zip("bca", ("utf-8-sig", "utf-16", "latin-1")):
            self.file.write_text("# café\n" + self.texts[name], encoding, newline="\r\n")
            self.await_backend(name)

    def test_the_last_of_a_burst_of_saves_wins(self):
        self.launch()
        for name in "ab" * 25 + "c":
            self.file.write_text(self.texts[name])
        self.await_backend("c")

    def test_sighup_reloads_an_unchanged_file(self):
        self.launch()
        with self.proxy.reloading():
            self.proxy.process.send_signal(signal.SIGHUP)
        self.assertEqual(self.connection.get().backend, "a")


class WhatTheFileDrawsOn(ProxyTest):
    def test_pages_are_followed_from_the_start_and_from_a_reload(self):
        def serve_from(page):
            return [{"respond": {"file": str(page)}}]
        first, second = self.directory / "first.txt", self.directory / "second.txt"
        first.write_text("one")
        self.serve(pool([]), routes=serve_from(first))
        client = self.client()
        with self.proxy.reloading():
            first.write_text("two")
        self.assertEqual(client.get().body, b"two")
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(routes=serve_from(second)))
        self.assertIn("No such file", self.proxy.status()["config"]["last_error"])
        with self.proxy.reloading():
            second.write_text("three")
        self.assertEqual(client.get().body, b"three")

    def test_a_reload_expands_the_environment_and_logs_its_warnings(self):
        self.proxy.arguments.append("--expand-env")
        self.proxy.environment["APP"] = self.backend().address
        self.serve(pool([]))
        self.proxy.reload(pools={"web": pool(["${APP}"])}, routes=[
            {"pool": "web"}, {"path": "/x", "methods": ["GET", "PUT"], "pool": "web"},
            {"path": "/x", "methods": ["GET"], "pool": "web"}])
        self.assertEqual(self.client().get().backend, "a")
        self.proxy.await_log(r"warning .*yaml:\d+:\d+: .*never")


class BadFiles(SavingTest):
    def assert_changes_nothing(self, spoil, cause):
        self.launch()
        with self.proxy.reloading("failure"):
            spoil()
        self.assertEqual(self.connection.get().backend, "a")
        self.assertEqual(self.proxy.metric("config_last_reload_successful"), 0)
        self.assertRegex(self.proxy.status()["config"]["last_error"], cause)
        self.proxy.await_log(cause)
        with self.proxy.reloading():
            self.proxy.save(self.texts["b"])
        self.assertEqual(self.connection.get().backend, "b")
        self.assertEqual(self.proxy.metric("config_last_reload_successful"), 1)
        self.assertIsNone(self.proxy.status()["config"]["last_error"])

    def test_a_slip_is_reported_with_its_line_and_the_next_save_is_applied(self):
        typo = self.texts["c"].replace('"backends"', '"stratgy": "random", "backends"')
        self.assert_changes_nothing(lambda: self.proxy.save(typo), r"yaml:\d+:\d+: .*stratgy")

    def test_an_empty_file_changes_nothing(self):
        self.assert_changes_nothing(lambda: self.file.write_text(""), r"evenkeel\.yaml")

    def test_half_a_file_changes_nothing(self):
        self.assert_changes_nothing(lambda: self.file.write_text(self.texts["c"][:-30]),
                                    r"yaml:\d+")

    def test_a_missing_file_changes_nothing(self):
        self.assert_changes_nothing(self.file.unlink, r"evenkeel\.yaml")

    def test_undoing_a_slip_clears_the_error(self):
        self.launch()
        with self.proxy.reloading("failure"):
            self.proxy.save("nonsense")
        self.proxy.save(self.texts["a"])
        self.proxy.await_metric("config_last_reload_successful", 1)

    def test_a_file_that_a_writer_holds_open_is_not_read_though_its_first_half_is_valid(self):
        self.launch()
        with self.file.open("w") as file:
            file.write(self.texts["b"])
            file.flush()
            # Longer than the slowest way in which a change is noticed.
            with self.assertRaises(subprocess.TimeoutExpired):
                self.proxy.process.wait(2.2)
            self.assertEqual(self.proxy.metric("config_reloads_total"), 0)
        self.await_backend("b")
