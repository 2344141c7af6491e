"""The Python that a program gets: what its wheels must be built for, and how it finds them."""

from __future__ import annotations

import os
import platform
import re
import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

PYTHON = re.compile(r"(3\.\d\d?) (x86_64|aarch64)-(?:manylinux_2_(\d\d)|unknown-linux-musl)")
"""A version, and a platform as uv names it."""

_GLIBCS = (17, 28, *range(31, 41))
"""The minor versions for which uv has a name."""


@cache
def own_python() -> str:
    """It matches `PYTHON` wherever another machine could install packages for this one."""
    library, version = platform.libc_ver()
    system = sys.platform
    if library == "glibc":
        minor = int(version.split(".")[1])
        system = f"manylinux_2_{max((each for each in _GLIBCS if each <= minor), default=minor)}"
    elif "musl" in (sysconfig.get_config_var("HOST_GNU_TYPE") or ""):
        system = "unknown-linux-musl"
    return f"{sysconfig.get_python_version()} {platform.machine()}-{system}"


def runs_here(python: str) -> bool:
    """Whether wheels that were chosen for that Python work on this one."""
    theirs, ours = PYTHON.fullmatch(python), PYTHON.fullmatch(own_python())
    if not (theirs and ours and theirs[3] and ours[3]):
        return python == own_python()
    return theirs.group(1, 2) == ours.group(1, 2) and int(theirs[3]) <= int(ours[3])


def make_python(folder: Path, packages: Path) -> Path:
    """Give a `python3` that finds `packages` first, and then those that Tender has.

    It is a virtual environment, since PYTHONPATH would skip `.pth` files and a command may set it.
    """
    real, version = Path(os.path.realpath(sys.executable)), sysconfig.get_python_version()
    library = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    library.mkdir(parents=True)
    (folder / "bin").mkdir()
    for name in ("python", "python3", f"python{version}"):
        (folder / "bin" / name).symlink_to(real)
    (folder / "pyvenv.cfg").write_text(
        f"home = {real.parent}\ninclude-system-site-packages = false\n"
    )
    places = (str(packages), *site.getsitepackages())
    lines = (f"import site; site.addsitedir({place!a})\n" for place in places)
    (library / "tender.pth").write_text("".join(lines))
    return folder / "bin" / "python3"
