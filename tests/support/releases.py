"""Tender as it was released, from git's history, and as it is today. Either runs on this Python."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tender.embedded.home import Home
from tests.support.commands import environment, running
from tests.support.reference import ROOT
from tests.support.servers import eventually

RELEASES = ["72e7064"]
"""The commit of each release."""


@dataclass(frozen=True)
class Version:
    """A source tree, and the means to run it in other processes."""

    root: Path

    @property
    def variables(self):
        folders = (self.root / "shared", self.root / "services")
        return {"PYTHONPATH": os.pathsep.join(map(str, folders))}

    def command(self, *words):
        return [sys.executable, "-P", "-m", "tender", *map(str, words)]

    def tender(self, *words, **variables):
        """What a command that must succeed prints with --json."""
        return self._json(self.command(*words, "--json"), None, variables)

    def program(self, name, given=None, **variables):
        """Run one of `tests/promises/programs`, with JSON in and out."""
        path = ROOT / "tests/promises/programs" / f"{name}.py"
        return self._json([sys.executable, "-P", path], given, variables)

    @contextmanager
    def up(self, home):
        """`tender up`. Gives its process and the console's URL."""
        log = home / "up.log"
        log.unlink(missing_ok=True)
        up = self.command("up", "--port", 0, "--http-port", 0)
        with running(up, log, TENDER_HOME=home, **self.variables) as process:
            eventually(lambda: "  key " in log.read_text() or process.poll() is not None, 120)
            assert Home(home).running().pid == process.pid, log.read_text()
            yield process, log.read_text().partition("  console  ")[2].split()[0]

    def _json(self, command, given, variables):
        ran = subprocess.run(
            command,
            input=json.dumps(given),
            env=environment(**self.variables, **variables),
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return json.loads(ran.stdout)


TODAY = Version(ROOT)


def unpacked(commit, folder):
    """A release in a folder of its own, with the entry points that it was installed with."""
    parts = ["shared", "services", "examples", "deploy", "pyproject.toml"]
    try:
        archive = subprocess.run(
            ["git", "archive", commit, *parts], cwd=ROOT, capture_output=True, check=True
        )
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"needs commit {commit}: use a git clone with its whole history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    installed = folder / "shared" / f"tender_market-{project['version']}.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text(f"Name: tender-market\nVersion: {project['version']}\n")
    with (installed / "entry_points.txt").open("w") as points:
        for group, named in project["entry-points"].items():
            print(f"[{group}]", *(f"{k} = {v}" for k, v in named.items()), sep="\n", file=points)
    release = Version(folder)
    where = (
        "import json, tender, tender_agent as a; print(json.dumps(tender.__path__ + a.__path__))"
    )
    loaded = release._json([sys.executable, "-P", "-c", where], None, {})
    assert all(Path(path).is_relative_to(folder) for path in loaded), loaded
    return release
