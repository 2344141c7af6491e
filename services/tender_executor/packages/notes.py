"""What resolving and installing have lately shown, in files that every process can read."""

from __future__ import annotations

import json
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from tender.engines.package_cache import make_private

_MAX_NOTES = 1_000


class Notes:
    """A file's time is when it expires. A note that cannot be written is not missed for long."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, name: str) -> Any:
        with suppress(OSError, ValueError):
            if (file := self._folder / name).stat().st_mtime > time.time():
                return json.loads(file.read_text())
        return None

    def put(self, name: str, value: object, seconds: float) -> None:
        with suppress(OSError):
            make_private(self._folder)
            draft, until = self._folder / secrets.token_hex(8), time.time() + seconds
            draft.write_text(json.dumps(value))
            os.utime(draft, (until, until))
            draft.replace(self._folder / name)
            if len(files := list(self._folder.iterdir())) > _MAX_NOTES:
                for file in sorted(files, key=os.path.getmtime)[: _MAX_NOTES // 2]:
                    file.unlink()
