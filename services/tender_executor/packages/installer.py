"""Running uv. It takes wheels only, so no package's code runs here."""

from __future__ import annotations

import logging
import re
import sys
import time
import tomllib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from uv import find_uv_bin

from tender.engines.package_cache import folder_bytes
from tender.engines.processes import run_process
from tender.engines.pythons import own_python
from tender.runtime.logs import redact
from tender.units import format_size
from tender.wire.requirements import Requirement
from tender_executor.packages.sources import Source

_log = logging.getLogger(__name__)

_UNKNOWN_WHEEL_BYTES = 3 * 2**20
_MEASURE_SECONDS = 1.0
_MAX_CAUSE_CHARACTERS = 600
_OF_THE_JOB = re.compile(r"No solution found[^:]*:|(?=Hash mismatch)")
_PLACE = re.compile(r"\S*://\S*|(?<![\w)\]])~?/\S+")
_SHEBANG = re.compile(rb"#!/bin/sh\n'''exec' .*\n' '''\n|#!/.*/python[\d.]*\n")

Check = Callable[[], object]


class CannotInstall(Exception):
    """Its text is for the consumer, and says nothing of where the agent's wheels are."""


@dataclass(frozen=True)
class Resolution:
    """All that a job's requirements come to."""

    pins: Sequence[str]
    """Each as NAME==VERSION."""
    wheel_bytes: int


@dataclass(frozen=True)
class Installer:
    """uv keeps nothing between calls, so the package cache is all that grows."""

    source: Source
    most_bytes: int

    def resolve(
        self, requirements: Sequence[Requirement], python: str, scratch: Path, check: Check
    ) -> Resolution:
        lock = scratch / "pylock.toml"
        command = ["compile", "--output-file", str(lock)]
        self._uv(command, [each.text for each in requirements], python, scratch, check)
        packages = tomllib.loads(lock.read_text()).get("packages", [])
        for package in packages:
            _check_wheels(package, _hashes(requirements, package["name"]))
        wheel_bytes = sum(max(map(_wheel_bytes, each["wheels"])) for each in packages)
        if wheel_bytes > self.most_bytes:
            raise self._too_large()
        return Resolution([f"{each['name']}=={each['version']}" for each in packages], wheel_bytes)

    def install(
        self,
        requirements: Sequence[Requirement],
        resolution: Resolution,
        python: str,
        folders: tuple[Path, Path],
        threads: int,
        check: Check,
    ) -> None:
        """Into the first folder, in a form that works from any path and for any `python3`."""
        packages, scratch = folders
        lines = [
            str(Requirement("", pin, _hashes(requirements, pin.partition("==")[0])))
            for pin in resolution.pins
        ]
        command = ["install", "--no-deps", "--link-mode", "hardlink", "--target", str(packages)]
        self._uv([*command, "--no-compile-bytecode", "-r"], lines, python, scratch, check)
        for script in filter(Path.is_file, packages.glob("bin/*")):
            if shebang := _SHEBANG.match(content := script.read_bytes()):
                script.write_bytes(b"#!/usr/bin/env python3\n" + content[shebang.end() :])
        if python.split()[0] == own_python().split()[0]:
            _compile(packages, threads, check)
        if folder_bytes(packages) > self.most_bytes:
            raise self._too_large()

    def _uv(
        self, command: list[str], lines: Sequence[str], python: str, scratch: Path, check: Check
    ) -> None:
        listed, cache = scratch / "requirements.txt", scratch / "uv"
        listed.write_text("".join(f"{line}\n" for line in lines))
        options = ["--only-binary", ":all:", "--python", sys.executable, "--no-python-downloads"]
        options += ["--cache-dir", str(cache), "--color", "never", "--quiet", *self.source.options]
        options += [part for folder in self.source.folders for part in ("--find-links", folder)]
        if python != own_python():
            version, platform = python.split()
            options += ["--python-version", version, "--python-platform", platform]
        said, measured_at = deque[str](maxlen=200), time.monotonic()

        def watch() -> None:
            nonlocal measured_at
            check()
            if time.monotonic() > measured_at + _MEASURE_SECONDS:
                if folder_bytes(cache) > self.most_bytes:
                    raise self._too_large()
                measured_at = time.monotonic()

        if run_process(
            [find_uv_bin(), "pip", *command, str(listed), *options],
            environment={**self.source.variables, "UV_NO_WRAP": "1"},
            folder=scratch,
            check=watch,
            stdout=lambda _: None,
            stderr=said.append,
        ):
            _log.warning("uv failed: %s", redact(" ".join(said)))
            raise CannotInstall(_cause(" ".join(said)))

    def _too_large(self) -> CannotInstall:
        return CannotInstall(f"they take more than its limit of {format_size(self.most_bytes)}")


def _hashes(requirements: Sequence[Requirement], name: str) -> tuple[str, ...]:
    return tuple(digest for each in requirements if each.name == name for digest in each.hashes)


def _check_wheels(package: Mapping[str, Any], wanted: Sequence[str]) -> None:
    """Where the index gives no hashes, a wrong one is found only by the install."""
    if not (wheels := package.get("wheels")):
        raise CannotInstall(f"{package['name']} has no wheel in its index")
    given = [wheel.get("hashes", {}).get("sha256") for wheel in wheels]
    comparable = wanted and all(given) and all(each.startswith("sha256:") for each in wanted)
    if comparable and not any(f"sha256:{digest}" in wanted for digest in given):
        raise CannotInstall(f"no wheel of {package['name']} has one of the hashes given")


def _wheel_bytes(wheel: Mapping[str, Any]) -> int:
    place = urlsplit(wheel.get("url", "file:"))
    file = Path(wheel.get("path") or unquote(place.path))
    on_disk = place.scheme == "file" and file.is_file() and file.stat().st_size
    return int(wheel.get("size") or on_disk or _UNKNOWN_WHEEL_BYTES)


def _compile(packages: Path, threads: int, check: Check) -> None:
    """The sandbox cannot keep bytecode, so every import would compile. This runs none of it."""
    options = ["-qq", "-j", str(threads), "-x", "/tests/", "--invalidation-mode", "unchecked-hash"]
    run_process(
        [sys.executable, "-I", "-S", "-m", "compileall", *options, packages.name],
        environment={},
        folder=packages.parent,
        check=check,
        stdout=lambda _: None,
        stderr=lambda _: None,
    )


def _cause(said: str) -> str:
    """uv's words where they are about the job. The rest is for the operator's log."""
    if "No space left" in said:
        return "its disk is full"
    if not (found := _OF_THE_JOB.search(said)):
        if wheel := re.search(r"Failed to [a-z ]+:? `?(\w[\w.-]*?)(?:==|-\d)", said):
            why = "depends on a URL" if "URL dependency" in said else "could not be read"
            return f"the wheel of {wheel[1]} {why}"
        return "its index could not be read"
    reason, *hints = said[found.end() :].split("hint:")
    words = _PLACE.sub("its index", re.sub(r"[─-╿×▶]|cause:|Caused by:", " ", reason)).split()
    if any(re.search("credentials|could not be queried|Forbidden", hint) for hint in hints):
        return "its index does not let it in"
    return " ".join(words)[:_MAX_CAUSE_CHARACTERS].rstrip(".").replace("Because", "because", 1)
