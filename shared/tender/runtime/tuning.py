"""Fits a process for serving, once its services have been loaded."""

import gc
import resource
import sys
from contextlib import suppress

_SWITCH_SECONDS = 0.0005
_OPEN_FILES = 8_192
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def tune_process() -> None:
    """Allow more open files than macOS's 256, and spare calls long pauses."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _OPEN_FILES:
        with suppress(ValueError, OSError):
            wanted = _OPEN_FILES if hard < 0 else min(_OPEN_FILES, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    # A call gives the interpreter up hundreds of times. Beside a thread that computes, as when a
    # model is fitted, it would wait 5 ms each time to get it back.
    sys.setswitchinterval(_SWITCH_SECONDS)
    # What the imports made lives as long as the process, so no collection need walk it again.
    gc.freeze()
    collect_seldom()


def collect_seldom() -> None:
    """Call it before loading services too, or a tenth of their start goes on seeking garbage."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
