"""`evenkeel demo`, by running the commands that it prints."""

import collections
import contextlib
import errno
import json
import pathlib
import re
import shlex
import signal
import socket
import subprocess
import tempfile
import unittest

from tests.support import programs
from tests.support.http1 import Http1Client
from tests.support.metrics import Metrics
from tests.support.proxy import BINARY
from tests.support.waiting import PATIENCE, wait_until
from tests.support.wire import Wire


class Demo(unittest.TestCase):
    def setUp(self):
        self.directory = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))

    def start(self, *arguments):
        output = self.directory / "output"
        with output.open("w") as file:
            self.process = subprocess.Popen([BINARY, "demo", *arguments], stdin=subprocess.DEVNULL,
                                            stdout=file, stderr=file)
        self.addCleanup(self.process.wait)
        self.addCleanup(self.process.kill)
        self.output = output.read_text
        wait_until(lambda: "requests of its own" in self.output() or self.process.poll(),
                   "the guide is printed")
        self.assertIsNone(self.process.poll(), self.output())
        self.proxy = re.search(r"Proxy +http://(\S+)/", self.output())[1]
        self.admin = re.search(r"Status page +http://(\S+)/", self.output())[1]
        self.file = pathlib.Path(*shlex.split(re.search("File to edit (.*)", self.output())[1]))
        wait_until(lambda: set(self.states().values()) == {"up"}, "every backend is checked")

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        self.assertEqual(self.process.wait(PATIENCE), 0, self.output())
        self.assertNotRegex(self.output(), "Sanitizer|runtime error")

    def follow(self, advice, pipefail="-o"):
        """Runs the command under that line of the guide."""
        command = re.search(rf"^  {advice}.*:\n +(.*)", self.output(), re.MULTILINE)[1]
        return programs.run("env", "no_proxy=*", "bash", pipefail, "pipefail", "-c",
                            command).stdout.decode()

    def greeters(self, advice):
        return re.findall(r"Hello from (\S+)", self.follow(advice))

    def send_many(self):
        counted = re.findall(r"(\d+) Hello from (\S+)", self.follow("Send many at once"))
        return collections.Counter({name: int(count) for count, name in counted})

    def get(self, address, target):
        with contextlib.closing(Http1Client(Wire.connect(address))) as client:
            return client.get(target).body.decode()

    def backends(self):
        pools = json.loads(self.get(self.admin, "/status"))["pools"]
        return [backend for pool in pools.values() for backend in pool["backends"]]

    def states(self):
        return {each["name"]: each["state"] for each in self.backends()}

    def take_port(self, port):
        try:
            self.enterContext(socket.create_server(("127.0.0.1", port)))
        except OSError as error:
            self.assertEqual(error.errno, errno.EADDRINUSE)

    def test_each_step_of_the_guide_does_what_it_says(self):
        self.start("--directory", self.directory / "a newcomer's folder")
        answers = collections.Counter(self.greeters("See requests spread"))
        self.assertEqual(answers.total(), 10)
        many = self.send_many()
        self.assertEqual((many.total(), set(many)), (200, {"alpha", "beta", "slow"}))
        self.assertLess(many["slow"], min(many["alpha"], many["beta"]))
        metrics = Metrics(self.follow("Read the metrics"))
        self.assertEqual(metrics.by_backend("backend_requests_total", pool="web"), answers + many)

        self.follow("Remove a backend")
        wait_until(lambda: self.states().get("beta") != "up", "beta has left")
        self.follow("Add the spare one")
        wait_until(lambda: self.states().get("spare") == "up", "spare has joined")
        many = self.send_many()
        self.assertEqual((many.total(), set(many)), (200, {"alpha", "spare", "slow"}))

        owners = self.greeters("Under /cache")
        self.assertRegex(" ".join(owners), r"^(cache-\d) \1 (cache-\d) \2 (cache-\d) \3$")
        overloaded = self.follow("Overload a small pool", "+o")  # curl reports its timeouts
        self.assertIn("Hello from busy-2", overloaded)
        self.assertIn("every backend is busy", overloaded)
        self.assertIn("<title>evenkeel", self.get(self.admin, "/"))
        self.stop()
        self.assertTrue(self.file.exists())

    def test_its_own_traffic_reaches_every_backend_and_gets_the_broken_one_ejected(self):
        self.start("--traffic")
        wait_until(lambda: all(each["requests_total"] for each in self.backends()),
                   "every backend has answered")
        self.file.write_text(self.file.read_text().replace("# - {name: broken", "- {name: broken"))
        wait_until(lambda: self.states().get("broken") == "ejected", "broken is ejected")
        self.stop(signal.SIGTERM)
        self.assertFalse(self.file.parent.exists())

    def test_it_picks_other_ports_when_the_usual_ones_are_taken_and_says_so(self):
        for port in (8080, 9180, 9001):
            self.take_port(port)
        self.start()
        moved = dict(re.findall(r"Port (\d+) is taken, so .* uses (\d+)\.", self.output()))
        [alpha] = [each for each in self.backends() if each["name"] == "alpha"]
        self.assertEqual([self.proxy, self.admin, alpha["address"]],
                         [f"127.0.0.1:{moved[port]}" for port in ("8080", "9180", "9001")])
        self.assertRegex(self.get(self.proxy, "/"), "^Hello from")
        self.stop()

    def test_it_leaves_alone_a_file_that_it_did_not_write(self):
        file = self.directory / "demo.yaml"
        file.write_text("mine\n")
        done = programs.run(BINARY, "demo", "--directory", self.directory, status=1)
        self.assertIn(b"--directory", done.stderr)
        self.assertEqual(file.read_text(), "mine\n")
