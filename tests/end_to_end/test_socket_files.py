"""The files of Unix listeners, and the pid file."""

import socket
import stat

from tests.support import programs
from tests.support.case import ProxyTest, pool
from tests.support.proxy import BINARY
from tests.support.waiting import wait_until


class SocketFiles(ProxyTest):
    def setUp(self):
        super().setUp()
        self.path = self.directory / "lb.sock"

    def listeners(self, **options):
        return [{"address": f"unix:{self.path}", **options}]

    def bound_by_another(self):
        other = self.enterContext(socket.socket(socket.AF_UNIX))
        other.bind(str(self.path))
        return other

    def refusal(self):
        self.proxy.save(self.proxy.text(listeners=self.listeners(), pools={"web": pool([])}))
        return programs.run(BINARY, "run", self.proxy.file, status=1).stderr.decode()

    def test_a_stale_socket_is_replaced_and_the_new_one_goes_at_exit(self):
        self.bound_by_another().close()
        self.serve_one(listeners=self.listeners())
        self.assertEqual(programs.run("curl", "--unix-socket", self.path, "localhost").stdout, b"a")
        self.proxy.stop()
        self.assertFalse(self.path.exists())

    def test_a_live_socket_is_not_stolen(self):
        self.bound_by_another().listen()
        before = self.path.stat().st_ino
        self.assertIn("address in use", self.refusal())
        self.assertEqual(self.path.stat().st_ino, before)

    def test_any_other_file_is_left_alone(self):
        self.path.write_text("precious")
        self.assertIn("not a socket", self.refusal())
        self.assertEqual(self.path.read_text(), "precious")
        self.path.unlink()
        self.path.symlink_to("nowhere")
        self.assertIn("not a socket", self.refusal())
        self.assertTrue(self.path.is_symlink())

    def test_a_file_that_has_taken_the_sockets_place_outlives_it(self):
        self.serve_one(listeners=self.listeners())
        self.path.unlink()
        self.bound_by_another()
        self.proxy.stop()
        self.assertTrue(self.path.is_socket())

    def test_the_mode_and_the_file_follow_reloads(self):
        others = self.proxy.settings["listeners"]
        self.serve_one(listeners=self.listeners(socket_mode="0666"))
        self.assertEqual(stat.S_IMODE(self.path.stat().st_mode), 0o666)
        self.proxy.reload(listeners=self.listeners(socket_mode="0600"))
        self.assertEqual(stat.S_IMODE(self.path.stat().st_mode), 0o600)
        self.proxy.reload(listeners=others)
        self.assertFalse(self.path.exists())

    def test_a_refused_reload_leaves_no_socket_behind(self):
        self.serve_one()
        with self.proxy.reloading("failure"):
            self.proxy.save(self.proxy.text(
                listeners=self.listeners(), access_log={"path": str(self.directory / "no" / "x")}))
        self.assertFalse(self.path.exists())


class PidFile(ProxyTest):
    def test_a_second_copy_that_fails_leaves_the_file_to_the_first(self):
        self.proxy.keep_pid_file()
        self.proxy.pid_file.write_text("left by a crash")
        self.serve_one()
        line = f"{self.proxy.process.pid}\n"
        wait_until(lambda: self.proxy.pid_file.read_text() == line, "the file names the process")
        programs.run(BINARY, "run", self.proxy.file, *self.proxy.arguments, status=1)
        self.assertEqual(self.proxy.pid_file.read_text(), line)

    def test_a_file_that_cannot_be_written_stops_the_start(self):
        self.proxy.save(self.proxy.text(pools={"web": pool([])}))
        for path in (self.directory / "no" / "pid", self.directory):
            done = programs.run(BINARY, "run", self.proxy.file, "--pid-file", path, status=1)
            self.assertIn(b"cannot write the pid file", done.stderr)
