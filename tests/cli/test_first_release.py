"""Release 0.1.0's sample files, unedited, load and place keys as they did in it."""

import json
import pathlib
import textwrap

from tests.cli.case import CommandTest

SAMPLES = pathlib.Path(__file__).with_name("first_release")


class FirstRelease(CommandTest):
    def test_each_file_loads_with_the_same_shares(self):
        recorded = json.loads((SAMPLES / "recorded/shares.json").read_text())
        self.assertCountEqual(recorded, [each.name for each in SAMPLES.glob("*.*")])
        for name, pools in recorded.items():
            plan = self.json("plan", SAMPLES / name, SAMPLES / name)["pools"]
            self.assertEqual({pool: {each["name"]: round(each["share_after"], 6)
                                     for each in plan[pool]["backends"]} for pool in plan}, pools)

    def test_the_file_in_its_config_map_loads(self):
        manifest = (SAMPLES / "kubernetes/configmap.yaml").read_text()
        file = self.write(textwrap.dedent(manifest.partition("evenkeel.yaml: |\n")[2]))
        self.assertIn(": ok", self.output("check", file))

    def test_keys_have_the_same_owners(self):
        for place, owners in json.loads((SAMPLES / "recorded/owners.json").read_text()).items():
            name, pool = place.split()
            for owner, keys in owners.items():
                for key in keys.split():
                    said = self.json("locate", SAMPLES / name, key, "--pool", pool)
                    self.assertEqual(said["owner"], owner, (place, key))
