"""Pools of many shapes place keys as they did in the first release.

The digests are of that release's answers. To add a pool, print `digest_of` it with EVENKEEL set to
that release's binary.
"""

import hashlib
import json
import pathlib

from tests.cli.case import RENDEZVOUS, RING, CommandTest

RECORDED = pathlib.Path(__file__).with_name("first_release") / "recorded/placements.json"

STRATEGIES = {
    "ring": RING,
    "classic": RING | {"probes": 1},
    "sparse": RING | {"virtual_nodes": 1, "probes": 64},
    "choices": RING | {"virtual_nodes": 37, "probes": 3, "choices": 3},
    "nginx": RING | {"compatible_with": "nginx"},
    "rendezvous": RENDEZVOUS,
}
SIZES = (1, 3, 17, 1000)
KEYS = ("/", "/cart?item=7", "user-42", "é" * 150)


def backends_of(size):
    """They differ in weight, and every third has a name."""
    return [{"address": f"127.0.{n // 200}.{n % 200 + 1}:{8000 + n % 7}", "weight": 1 + n * n % 3}
            | ({"name": f"app-{n}"} if n % 3 == 1 else {}) for n in range(size)]


class Placement(CommandTest):
    def digest_of(self, strategy, size):
        """Of each key's whole order of backends, and of the shares, which depend on every node."""
        file = self.file(backends_of(size), STRATEGIES[strategy])
        plan = self.json("plan", file, file)["pools"]["web"]
        answers = [f"{each['name']} {each['share_after']:.7f}" for each in plan["backends"]]
        for key in KEYS[:2] if size > 100 else KEYS:
            answers += [each["name"] for each in self.json("locate", file, key)["order"]]
        return hashlib.sha256("\n".join(answers).encode()).hexdigest()[:16]

    def test_orders_and_shares_are_those_of_the_first_release(self):
        self.assertEqual({strategy: {str(size): self.digest_of(strategy, size) for size in SIZES}
                          for strategy in STRATEGIES}, json.loads(RECORDED.read_text()))
