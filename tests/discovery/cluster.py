"""A Kubernetes control plane with no node: etcd, the API server and the EndpointSlice
controller."""

import contextlib
import http.client
import json
import subprocess

from tests.support import programs
from tests.support.certificates import Authority
from tests.support.waiting import wait_until

SERVER = "https://127.0.0.1:6443"


class Cluster(contextlib.ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = directory
        self.authority = Authority(directory)
        self._connection = http.client.HTTPSConnection("127.0.0.1", 6443, timeout=30,
                                                       context=self.authority.client_context())
        self.callback(self._connection.close)

    def start(self):
        home, serving = self.directory, self.authority.issue()
        programs.run("openssl", "genrsa", "-out", home / "accounts.key", 2048)
        (home / "tokens.csv").write_text("root,root,1,system:masters\n")
        (home / "kubeconfig").write_text(json.dumps({
            "apiVersion": "v1", "kind": "Config", "current-context": "it",
            "clusters": [{"name": "it", "cluster": {
                "server": SERVER, "certificate-authority": str(self.authority.file)}}],
            "users": [{"name": "it", "user": {"token": "root"}}],
            "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}]}))
        self._spawn("etcd", f"--data-dir={home}/etcd", "--unsafe-no-fsync")
        self._spawn("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379",
                    "--advertise-address=10.77.0.1", "--bind-address=127.0.0.1",
                    f"--tls-cert-file={serving.cert}", f"--tls-private-key-file={serving.key}",
                    f"--token-auth-file={home}/tokens.csv", "--authorization-mode=RBAC",
                    f"--service-account-key-file={home}/accounts.key",
                    f"--service-account-signing-key-file={home}/accounts.key",
                    f"--service-account-issuer={SERVER}", "--service-cluster-ip-range=10.78.0.0/16")
        wait_until(self._is_ready, "the API server is ready", 180)
        self._spawn("kube-controller-manager", f"--kubeconfig={home}/kubeconfig", "--secure-port=0",
                    "--controllers=endpointslice-controller", "--leader-elect=false")

    def call(self, method, path, body=None):
        kind = "merge-patch+json" if method == "PATCH" else "json"
        self._connection.request(method, path, body and json.dumps(body), {
            "Authorization": "Bearer root", "Content-Type": f"application/{kind}"})
        response = self._connection.getresponse()
        text = response.read()
        assert response.status < 300, f"{method} {path}: {response.status} {text[:500]}"
        return text

    def create(self, resource):
        version = resource["apiVersion"]
        group = f"/apis/{version}" if "/" in version else f"/api/{version}"
        self.call("POST", f"{group}/namespaces/default/{resource['kind'].lower()}s", resource)

    def _is_ready(self):
        try:
            return self.call("GET", "/readyz") and self.call("GET", "/api/v1/namespaces/default")
        except (AssertionError, OSError):
            self._connection.close()
            return False

    def _spawn(self, *command):
        log = self.enter_context((self.directory / f"{command[0]}.log").open("w"))
        self.callback(self.enter_context(subprocess.Popen(command, stdout=log, stderr=log)).kill)
