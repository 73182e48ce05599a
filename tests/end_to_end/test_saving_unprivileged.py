"""Root saves the file of a proxy that runs as another user, to whom the kernel names no writers."""

import os
import shutil
import time
import unittest

from tests.end_to_end import test_saving


@unittest.skipUnless(os.geteuid() == 0, "needs root")
class Unprivileged(test_saving.SavingTest):
    def setUp(self):
        super().setUp()
        self.addCleanup(os.umask, os.umask(0o022))
        self.directory.chmod(0o755)
        self.proxy.program = shutil.copy(self.proxy.program, self.directory)
        self.draft = self.file.with_name("draft")

    def launch(self):
        super().launch(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"])
        self.proxy.reload(pools={"web": {"backends": []}})  # it is watching by then
        with self.proxy.reloading():
            self.proxy.save(self.texts["a"])

    def open(self, path, mode="w"):
        return self.enterContext(path.open(mode))

    def begin(self, writer):
        """What is written so far would be a valid file."""
        writer.write(self.texts["b"])
        writer.flush()
        return writer

    def assert_waits_for(self, writer):
        self.proxy.await_log(f"waiting for the writer of {self.file}")
        self.assertEqual(self.connection.get().backend, "a")
        writer.close()
        self.await_backend("b")
        self.assertEqual(self.proxy.log().count("waiting for the writer"), 1)

    def assert_applied_with_no_wait(self, name):
        self.await_backend(name)
        self.assertNotIn("waiting for the writer", self.proxy.log())

    def test_a_touch_does_not_end_a_write_in_place(self):
        self.launch()
        writer = self.begin(self.open(self.file))
        self.file.open("a").close()
        self.assert_waits_for(writer)

    def test_a_reader_and_a_second_writer_of_a_draft_do_not_hide_the_first(self):
        self.launch()
        writer = self.begin(self.open(self.draft))
        self.draft.read_text()
        self.draft.open("a").close()
        self.draft.replace(self.file)
        self.assert_waits_for(writer)

    def test_the_writer_of_a_file_from_mktemp_is_waited_for_behind_a_link(self):
        self.launch()
        self.draft.touch()
        writer = self.begin(self.open(self.draft))
        self.file.with_name("link").symlink_to(self.draft)
        self.file.with_name("link").replace(self.file)
        self.assert_waits_for(writer)

    def test_the_writer_of_a_hard_link_is_waited_for(self):
        self.launch()
        writer = self.begin(self.open(self.draft))
        self.file.unlink()
        self.file.hardlink_to(self.draft)
        self.assert_waits_for(writer)

    def test_a_writer_that_opened_its_draft_before_the_start_is_waited_for(self):
        writer = self.open(self.draft)
        self.launch()
        self.begin(writer)
        self.draft.replace(self.file)
        self.assert_waits_for(writer)

    def test_a_reader_that_holds_the_draft_does_not_hold_up_the_save(self):
        self.launch()
        self.draft.write_text(self.texts["b"])
        self.open(self.draft, "r")
        self.draft.replace(self.file)
        self.assert_applied_with_no_wait("b")
        self.file.write_text(self.texts["c"])
        self.assert_applied_with_no_wait("c")

    def test_readers_whose_closes_are_reported_as_one_do_not_hold_up_the_save(self):
        self.launch()
        self.draft.write_text(self.texts["b"])
        first = self.open(self.draft, "r")
        self.file.with_name("keeps the opens apart").touch()
        second = self.open(self.draft, "r")
        first.close()
        second.close()
        self.draft.replace(self.file)
        self.assert_applied_with_no_wait("b")

    def test_ordinary_saves_are_not_doubted(self):
        self.launch()
        for save in (self.proxy.save, self.file.write_text):
            delays = []
            for name in "bca":
                start = time.monotonic()
                save(self.texts[name])
                self.await_backend(name)
                delays.append(time.monotonic() - start)
            self.assertLess(min(delays), 0.5)
