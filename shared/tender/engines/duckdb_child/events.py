"""What the child tells its parent, and the thread that ends it when it must."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import time
from pathlib import Path
from typing import NoReturn

_WATCH_SECONDS = 0.1
_MAX_MESSAGE_CHARACTERS = 2_000
_speaking = threading.Lock()


def say(event: str, task: str, **details: object) -> None:
    with _speaking:
        print(json.dumps({"event": event, "task": task, **details}), flush=True)


def fail(task: str, fault: str, message: str) -> NoReturn:
    with contextlib.suppress(OSError):
        say("failed", task, fault=fault, message=message[:_MAX_MESSAGE_CHARACTERS])
    os._exit(1)


class Watch:
    """Ends the process when its parent dies, or its results grow past their limits."""

    def __init__(self, result_bytes: int, result_files: int) -> None:
        self._limit_bytes, self._limit_files = result_bytes, result_files
        self._parent = os.getppid()
        self._writing: tuple[str, Path, int] | None = None
        threading.Thread(target=self._loop, daemon=True).start()

    def begin(self, task: str, output: Path) -> None:
        """`output` will be a file, or a folder of files."""
        self._writing = (task, output, self.check())

    def check(self) -> int:
        if self._writing is None:
            return 0
        task, output, size_bytes = self._writing
        files = [Path(folder, name) for folder, _, names in os.walk(output) for name in names]
        if len(files) > self._limit_files:
            fail(task, "consumer", f"the results pass the limit of {self._limit_files:,} files.")
        for file in files or [output]:
            with contextlib.suppress(FileNotFoundError):
                size_bytes += file.stat().st_size
        if size_bytes > self._limit_bytes:
            fail(task, "consumer", f"the results pass the limit of {self._limit_bytes:,} bytes.")
        return size_bytes

    def _loop(self) -> None:
        while os.getppid() == self._parent:
            began = time.thread_time()
            self.check()
            time.sleep(_WATCH_SECONDS + 10 * (time.thread_time() - began))
        os._exit(1)
