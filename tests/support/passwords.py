"""Password files, as `htpasswd` writes them."""

import base64
import pathlib

from tests.support import programs


def add_user(file: pathlib.Path, name: str, password: str, *options: str) -> None:
    file.touch()
    programs.run("htpasswd", "-b", *options, file, name, password)


def login(name: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}
