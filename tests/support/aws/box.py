"""A machine's insides: a bubblewrap box with a disk of its own and a bare PATH.

The host's `shutdown` is not in it: /usr/sbin is empty there, `systemctl` is covered, and there is
no /run. `shutdown`, `dnf` and `pip` are stubs. `pip` links to the tests' own packages, so that a
script gets only those that it asks for, and nothing of Tender but what it downloads.
"""

import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.programs import program

_PYTHON = Path(sys.executable).resolve()
_STUBS = {
    "shutdown": 'echo "$EPOCHSECONDS $*" >>/rig/shutdowns',
    "dnf": 'echo "$*" >>/rig/installed',
    "python3": f'exec {_PYTHON} "$@"',
    "python3.11": f"""
        [ "$1 $2" = "-m venv" ] || exit 2
        {_PYTHON} -m venv --without-pip "$3" && cp /rig/bin/pip "$3/bin/"
    """,
    "pip": """
        for wanted in "$@"; do
          case $wanted in *[=\\<]=*) ;; *) continue ;; esac
          cut -d, -f1 "/packages/${wanted/[=<]=/-}.dist-info/RECORD" | cut -d/ -f1 | sort -u |
            grep -v '^\\.\\.' | while read -r top; do
              ln -sfn "/opt/tender/lib/packages/$top" \\
                "$(echo "${0%/bin/pip}"/lib/python*/site-packages)/$top"
            done
        done
    """,
}
_SHOWN = ("/usr", "/bin", "/lib", "/lib64", "/etc/alternatives", "/etc/ld.so.cache")


class Box:
    """`/rig`, `/var/lib`, `/opt` and `/tmp` are folders of these names in `folder`."""

    def __init__(self, folder):
        self.folder = folder
        for name in ("rig/bin", "var/lib", "opt", "tmp"):
            (folder / name).mkdir(parents=True)
        for name, body in _STUBS.items():
            self.stub(name, body)

    def stub(self, name, body):
        path = self.folder / "rig" / "bin" / name
        path.write_text(f"#!/bin/bash\nset -eo pipefail\n{body}\n")
        path.chmod(0o755)

    def start(self, arguments, environment=None, **options):
        line = [program("bwrap", "apt install bubblewrap"), "--die-with-parent"]
        for path in dict.fromkeys((*_SHOWN, sys.base_prefix, str(_PYTHON.parents[1]))):
            line += ["--ro-bind-try", path, path]
        line += ["--tmpfs", "/usr/sbin", "--ro-bind", sysconfig.get_path("purelib"), "/packages"]
        for path in ("/bin/systemctl", "/usr/bin/systemctl", "/bin/shutdown", "/usr/bin/shutdown"):
            line += ["--ro-bind", "/dev/null", path] * Path(path).exists()
        for name in ("rig", "var/lib", "opt", "tmp"):
            line += ["--bind", str(self.folder / name), f"/{name}"]
        # Below the Python that user data makes, which is all that the engine's sandbox shows.
        line += ["--ro-bind", sysconfig.get_path("purelib"), "/opt/tender/lib/packages"]
        # The host's /proc, since the engine's own sandbox cannot be made below one of bubblewrap's.
        line += ["--bind", "/proc", "/proc", "--dev", "/dev", "--chdir", "/tmp", "--", *arguments]
        bare = {"PATH": "/rig/bin:/usr/bin", **(environment or {})}
        return subprocess.Popen(line, env=bare, start_new_session=True, **options)

    def shutdowns(self):
        """The time and the arguments of each call of `shutdown`."""
        path = self.folder / "rig" / "shutdowns"
        lines = path.read_text().splitlines() if path.exists() else []
        return [(int(line.split()[0]), line.partition(" ")[2]) for line in lines]
