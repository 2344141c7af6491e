"""The workflow graphs that the experiments draw from: real ones from a folder, or generated."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tender.core.planning import random_graph
from tender.core.planning.generators import Parents, Shape
from tender.errors import BadInput
from tender.offline.plan import read_workflow

SIZES = ((2, 8), (9, 20), (21, 60), (61, 110), (111, 170))
"""The least and the most tasks of each class. The paper's largest workflow has 154."""
_GENERATED_TASKS = (7, 12, 40, 100, 154)
_SHAPES: tuple[Shape, ...] = ("layered", "series-parallel", "in-tree")
_SUFFIXES = (".t2flow", ".json", ".xml", ".dax")
_MAX_FILES = 2_000
_MAX_JSON_BYTES = 350_000
"""A longer WfFormat or DAX file has too many tasks, and is not worth reading."""


@dataclass(frozen=True)
class Graphs:
    """The graphs in `folder` and under it; generated ones where there is no folder."""

    folder: Path | None = None

    def by_size(self, seed: int) -> list[list[Parents]]:
        """The graphs of each class in `SIZES`."""
        if self.folder is None:
            return [[random_graph(s, tasks, seed) for s in _SHAPES] for tasks in _GENERATED_TASKS]
        return [[g for g in self._real if least <= len(g) <= most] for least, most in SIZES]

    @cached_property
    def _real(self) -> list[Parents]:
        found = sorted(self.folder.glob("*/*") if self.folder else ())
        files = [
            path
            for path in found[:_MAX_FILES]
            if path.suffix in _SUFFIXES
            and (path.suffix == ".t2flow" or path.stat().st_size <= _MAX_JSON_BYTES)
        ]
        graphs = [[list(p) for p in read_workflow(path).workflow.graph.parents] for path in files]
        if not any(SIZES[0][0] <= len(graph) <= SIZES[-1][1] for graph in graphs):
            raise BadInput(
                f"The folders in {self.folder} hold no Taverna, WfFormat or DAX workflow of "
                f"{SIZES[0][0]} to {SIZES[-1][1]} tasks."
            )
        return graphs
