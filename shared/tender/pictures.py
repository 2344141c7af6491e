"""Writing a matplotlib figure to the file that a user named."""

from __future__ import annotations

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from tender.errors import BadInput

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


def check_picture(path: Path) -> None:
    """Refuse now, rather than after the work, a picture that could not be written."""
    if importlib.util.find_spec("matplotlib") is None:
        raise BadInput("A picture needs matplotlib: pip install 'tender-market[plots]'.")
    if path.suffix.lower() not in _FORMATS:
        raise BadInput(f"{path}: a picture's name must end in {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise BadInput(f"{path}: there is no folder {path.parent}.")


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure in the format that the path's suffix names."""
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise BadInput(f"{path}: cannot write the picture: {error.strerror}.") from error
