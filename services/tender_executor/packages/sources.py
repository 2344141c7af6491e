"""Where wheels come from, as uv is told it. An index goes in a variable, hidden from `ps`."""

from __future__ import annotations

import configparser
import os
import re
import sys
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tender_executor.packages.settings import PackageSettings

_UV_INDEXES = ("UV_DEFAULT_INDEX", "UV_INDEX", "UV_INDEX_URL", "UV_EXTRA_INDEX_URL")
_UV_KEYS = {"index", "index-url", "extra-index-url", "no-index"}
_UV_NETWORK = ("UV_HTTP_", "UV_SYSTEM_CERTS", "UV_NATIVE_TLS", "UV_INSECURE_HOST")
_UV_OWN = (
    *_UV_INDEXES,
    *("UV_FIND_LINKS", "UV_KEYRING_PROVIDER", "UV_EXCLUDE_NEWER"),
    *("UV_OFFLINE", "UV_CONFIG_FILE", "UV_NO_CONFIG"),
)
_PIP_AS_UV = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "proxy": "ALL_PROXY",
}
_USER = re.compile(r"(?<=://)[^/\s]*@")


@dataclass(frozen=True)
class Source:
    """All of uv's environment, and its options."""

    variables: Mapping[str, str] = field(repr=False)
    options: tuple[str, ...]
    folders: tuple[str, ...] = field(repr=False)
    """Of wheels. A user's own may be URLs."""

    @property
    def identity(self) -> str:
        """What tells it from another, without any password."""
        indexes = [self.variables.get(name, "") for name in _UV_INDEXES]
        return _USER.sub("", repr((indexes, self.options, self.folders)))

    @property
    def revision(self) -> str:
        """It changes when a wheel is put in a folder."""
        folders = (Path(each) for each in self.folders if "://" not in each)
        return repr([each.stat().st_mtime_ns for each in folders if each.exists()])


def source_of(settings: PackageSettings, environ: Mapping[str, str]) -> Source | None:
    """None where the operator allows none."""
    if settings.index or settings.wheels:
        variables = _inherited(environ, _UV_NETWORK)
        if settings.index:
            variables["UV_DEFAULT_INDEX"] = settings.index.get_secret_value()
        folders = (str(settings.wheels.expanduser().resolve()),) if settings.wheels else ()
        options = ("--no-config",) if settings.index else ("--no-config", "--no-index")
        return Source(variables, options, folders)
    return _own_source(environ) if settings.own_index else None


def _own_source(environ: Mapping[str, str]) -> Source:
    """uv reads its own settings. Where they name no index, it is given pip's."""
    variables = _inherited(environ, (*_UV_NETWORK, *_UV_OWN))
    folders = list(filter(None, variables.pop("UV_FIND_LINKS", "").split(",")))
    options: tuple[str, ...] = ()
    if not _uv_names_an_index(environ):
        pip = _pip_settings(environ)
        for name, variable in _PIP_AS_UV.items():
            if pip.get(name):
                variables.setdefault(variable, " ".join(pip[name].split()))
        links = (os.path.expanduser(each) for each in pip.get("find-links", "").split())  # noqa: PTH111
        folders += [each for each in links if "://" in each or Path(each).exists()]
        if pip.get("no-index", "").lower() in ("1", "true", "yes", "on"):
            options = ("--no-index",)
        elif pip.get("extra-index-url"):  # pip takes the best version of any index
            options = ("--index-strategy", "unsafe-best-match")
    return Source(variables, options, tuple(folders))


def _inherited(environ: Mapping[str, str], of_uv: tuple[str, ...]) -> dict[str, str]:
    """Proxies, certificates and the home folder, and nothing that steers uv in another way."""
    steering = ("UV_", "PYTHON", "TENDER_", "VIRTUAL_ENV", "CONDA_PREFIX")
    return {
        name: value
        for name, value in environ.items()
        if name.startswith(of_uv) or not name.startswith(steering)
    }


def _uv_names_an_index(environ: Mapping[str, str]) -> bool:
    files = [folder / "uv/uv.toml" for folder in (Path("/etc"), *_config_folders(environ))]
    if named := environ.get("UV_CONFIG_FILE"):
        files = [Path(named)]
    for file in () if environ.get("UV_NO_CONFIG") else files:
        with suppress(OSError, ValueError):
            said = tomllib.loads(file.read_text("utf-8-sig"))
            if _UV_KEYS & {*said, *said.get("pip", ())}:
                return True
    return any(environ.get(name) for name in _UV_INDEXES)


def _pip_settings(environ: Mapping[str, str]) -> dict[str, str]:
    """From its files and variables, in its order. pip itself need not be installed."""
    *system, user = (folder / "pip/pip.conf" for folder in _config_folders(environ))
    home = Path(environ.get("HOME", "/"))
    files = [*system, Path("/etc/pip.conf"), home / ".pip/pip.conf", user]
    files += [home / "Library/Application Support/pip/pip.conf", Path(sys.prefix, "pip.conf")]
    if named := environ.get("PIP_CONFIG_FILE"):
        files = [] if named == os.devnull else [*files, Path(named)]
    parser = configparser.RawConfigParser(strict=False)
    for file in files:
        with suppress(configparser.Error, ValueError):
            parser.read(file, "utf-8-sig")
    sections = (parser.items(name) for name in ("global", "install") if parser.has_section(name))
    said = [pair for section in sections for pair in section]
    said += [(name[4:], value) for name, value in environ.items() if name.startswith("PIP_")]
    return {name.lower().replace("_", "-"): value for name, value in said if value}


def _config_folders(environ: Mapping[str, str]) -> list[Path]:
    """The system's, and last the user's."""
    system = (environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(os.pathsep)
    user = environ.get("XDG_CONFIG_HOME") or Path(environ.get("HOME", "/"), ".config")
    return [*map(Path, system), Path(user)]
