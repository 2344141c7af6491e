"""Running something with too little room on disk."""

import resource
import subprocess
import tempfile

import pytest

from tests.support.programs import program

_MOUNT = 'mount -t tmpfs -o size="$1" none "$0" || exit 99; head -c "$2" /dev/zero > "$0/.taken"'


def on_small_disk(folder, size_bytes, taken_bytes, command, **options):
    """The command's status and errors, and the files that it left in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    unshare = [program("unshare", "apt install util-linux"), "--map-root-user", "--mount"]
    script = f'{_MOUNT}; shift 2; "$@" >&2; s=$?; find "$0" -type f ! -name .taken; exit $s'
    line = [*unshare, "sh", "-c", script, *map(str, (folder, size_bytes, taken_bytes, *command))]
    ran = subprocess.run(line, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    if ran.returncode == 99 or ran.stderr.startswith("unshare:"):
        pytest.skip("needs the right to mount a tmpfs in a user namespace")
    return ran.returncode, ran.stderr, ran.stdout.splitlines()


def with_room_for(size_bytes, temporary_folder, function, *arguments, **named):
    """Call a function with no file allowed to be larger. It changes the whole process."""
    tempfile.tempdir = str(temporary_folder)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, resource.RLIM_INFINITY))
    return function(*arguments, **named)
