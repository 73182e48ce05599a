"""Both logs on pipes and sockets, which may be shared, slow, or not read at all."""

import concurrent.futures
import json
import os
import re
import signal
import socket
import subprocess
import time

from tests.support.case import ProxyTest, pool
from tests.support.load import pipelined
from tests.support.ports import is_listening
from tests.support.proxy import BINARY
from tests.support.waiting import PATIENCE, wait_until

LONG_TARGET = "/" + "x" * 6000


def socket_pair():
    return [end.detach() for end in socket.socketpair()]


class StreamTest(ProxyTest):
    def run_on(self, make_stream, path="stdout", **settings):
        """Gives the proxy one stream as stdout, stderr and {fd}, and returns its other end."""
        reader, writer = make_stream()
        self.addCleanup(os.close, reader)
        self.proxy = self.another_proxy()
        self.proxy.settings |= {"pools": {"web": pool([self.backend(record=False)])},
                                "access_log": {"path": path.format(fd=writer)}, **settings}
        self.proxy.save(self.proxy.text())
        self.proxy.log_file.touch()
        self.proxy.process = subprocess.Popen([BINARY, "run", self.proxy.file], stdout=writer,
                                              stderr=writer, pass_fds=[writer])
        os.close(writer)
        wait_until(lambda: is_listening(self.proxy.admin), "the proxy listens")
        self.proxy.metrics()
        return reader

    def request(self, count, target=LONG_TARGET):
        client = self.http1()
        for _ in range(count // 10):
            self.assertEqual({each.status for each in pipelined(client, [target] * 10)}, {200})
        client.close()

    def entries(self, text):
        """Those of the access log. Every line of either log must be whole."""
        *lines, rest = text.decode().split("\n")
        self.assertEqual(rest[:100], "")
        own = re.compile(r"[-\d]+T[:.\d]+Z (info|warning|error) [^{}]*")
        return [json.loads(line) for line in lines if not own.fullmatch(line)]


def read_to_end(descriptor, pause=0.0):
    text = b""
    while piece := os.read(descriptor, 3000):
        text += piece
        time.sleep(pause)
    return text


class Unread(StreamTest):
    def test_the_process_exits_and_leaves_no_line_half_written(self):
        for make_stream, shutdown in ((os.pipe, "0s"), (socket_pair, "1s"), (os.pipe, "1h")):
            with self.subTest(stream=make_stream.__name__, shutdown=shutdown):
                reader = self.run_on(make_stream, timeouts={"shutdown": shutdown})
                self.request(100)
                self.proxy.stop()
                self.assertTrue(0 < len(self.entries(read_to_end(reader))) < 100)

    def test_a_reload_may_drop_the_log_whose_lines_are_then_counted_as_lost(self):
        self.run_on(os.pipe, timeouts={"shutdown": "0s"})
        self.request(100)
        self.proxy.reload(access_log="off")
        wait_until(lambda: self.proxy.metric("access_log_dropped_lines_total") >= 80,
                   "the lines are given up")


class Shared(StreamTest):
    def test_lines_stay_whole_and_none_is_lost_when_the_reader_is_slow(self):
        for make_stream in (os.pipe, socket_pair):
            with self.subTest(make_stream.__name__), \
                    concurrent.futures.ThreadPoolExecutor() as threads:
                reading = threads.submit(read_to_end, self.run_on(make_stream), 0.001)
                try:
                    for round_number in range(10):
                        self.request(10)
                        self.request(10, "/short")
                        self.proxy.reload(limits={"connections": 100 + round_number})
                finally:
                    self.proxy.stop()
                self.assertEqual(len(self.entries(reading.result(PATIENCE))), 200)

    def test_a_path_may_name_a_socket_that_the_process_was_given(self):
        link = self.directory / "access.log"
        link.symlink_to("/dev/stdout")
        for path in ("/dev/stdout", "/dev/stderr", "/proc/self/fd/{fd}", str(link)):
            with self.subTest(path):
                reader = self.run_on(socket_pair, path)
                self.proxy.process.send_signal(signal.SIGUSR1)
                self.request(10, "/seen")
                self.proxy.stop()
                self.assertEqual([each["target"] for each in self.entries(read_to_end(reader))],
                                 ["/seen"] * 10)
