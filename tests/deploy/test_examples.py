"""Every configuration that the README, docs/ and deploy/ show is a good one."""

import re
import textwrap

import yaml

from tests.deploy.configurations import ROOT, SCHEMA, ConfigurationTest

POOL_KEYS = SCHEMA["$defs"]["pool"]["properties"]
# Prometheus and Kubernetes have examples in the manual too.
FOREIGN_KEYS = {"scrape_configs", "rule_files", "groups", "apiVersion", "services"}


def fenced_examples():
    for file in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        text = file.read_text()
        for block in re.finditer(r"^ *```ya?ml\n(.*?)^ *```", text, re.MULTILINE | re.DOTALL):
            line = text.count("\n", 0, block.start()) + 1
            yield f"{file.name}:{line}", textwrap.dedent(block[1])


def deployed_files():
    for file in sorted(ROOT.glob("deploy/**/evenkeel.yaml*")):
        yield str(file), file.read_text()
    for file in sorted(ROOT.glob("deploy/kubernetes/*.yaml")):
        for resource in yaml.safe_load_all(file.read_text()):
            if resource["kind"] == "ConfigMap":
                yield str(file), resource["data"]["evenkeel.yaml"]
    manual_page = (ROOT / "deploy/package/evenkeel.1.in").read_text()
    for text in re.findall(r"^\.EX\n(.*?)^\.EE", manual_page, re.MULTILINE | re.DOTALL):
        yield "the manual page", text.replace("\\-", "-")


def completed(text):
    """A whole file round an example that shows only some top-level keys, or some of a pool's."""
    shown = yaml.safe_load(text)
    if (shown.keys() & (POOL_KEYS.keys() - SCHEMA["properties"].keys())
            or shown.get("timeouts", {}).keys() & POOL_KEYS["timeouts"]["properties"].keys()):
        text += "" if "backends" in shown else "backends: [https://app.test]\n"
        text = "pools:\n  web:\n" + textwrap.indent(text, "    ")
    elif "pools" not in shown:
        users = [each for each in shown.get("routes", []) + shown.get("listeners", [])
                 if isinstance(each, dict)]
        names = {name for each in users
                 for name in [each.get("pool"), *each.get("pools", ())] if name} or {"web"}
        text += "pools:\n" + "".join(f"  {name}: {{backends: []}}\n" for name in names)
    return text if "listeners" in shown else text + "listeners: [127.0.0.1:8080]\n"


class Examples(ConfigurationTest):
    def with_real_files(self, text):
        files = {"cert": self.certificate.cert, "key": self.certificate.key,
                 "ca": self.authority.file, "client_ca": self.authority.file}
        for page in re.findall(r": (\w+\.(?:html|txt|json))\b", text):
            (self.directory / page).touch()
        (self.directory / "web.yaml").write_text("[127.0.0.1:9001]")
        for users in re.findall(r"\w+\.htpasswd", text):
            (self.directory / users).write_text("a:{SHA}" + "A" * 27 + "=\n")
        text = re.sub(r"\b(root|directory): /(srv|var/cache)/[\w/]+", r"\1: .", text)
        text = re.sub(r"/var/log/evenkeel/", "", text)
        return re.sub(r"\b(cert|key|ca|client_ca): \S+\.(pem|key|crt)\b",
                      lambda found: f"{found[1]}: {files[found[1]]}", text)

    def assert_good(self, name, text):
        with self.subTest(name):
            self.assertEqual(self.loader_errors(self.with_real_files(text)), "", text)
            self.assertEqual(self.schema_errors(yaml.safe_load(text)), [])

    def test_those_in_the_manual_pass_check_and_the_schema(self):
        examples = [(name, text) for name, text in fenced_examples()
                    if not FOREIGN_KEYS & set(re.findall(r"^(\w+):", text, re.MULTILINE))]
        self.assertGreater(len(examples), 5)
        for name, text in examples:
            self.assert_good(name, completed(text))

    def test_those_that_are_deployed_pass_check_and_the_schema(self):
        files = list(deployed_files())
        self.assertGreater(len(files), 3)
        for name, text in files:
            self.assert_good(name, text)
