"""What is asked of the model, and what it learns from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Question:
    """A job on a configuration. `vcpus` and `memory_gib` are per node.

    `input_size` is in any unit that is constant within the job. Machines named alike up to the
    last dot ("c4.large", "c4.xlarge") are taken to be of one family. `cores` are a node's
    physical ones, and `core_speed` is on the scale of `tender.core.hardware`. An EC2 type's are
    known by its name.
    """

    job: str
    machine: str
    nodes: float
    vcpus: float
    memory_gib: float
    input_size: float
    cores: float | None = field(default=None, kw_only=True)
    core_speed: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        require_positive("nodes", self.nodes)
        require_positive("vcpus", self.vcpus)
        require_positive("memory_gib", self.memory_gib)
        if self.cores is not None:
            require_positive("cores", self.cores)
        if self.core_speed is not None:
            require_positive("core_speed", self.core_speed)
        if not 0 <= self.input_size < math.inf:
            raise ValueError(f"input_size must be a number of 0 or more, not {self.input_size:g}")


@dataclass(frozen=True, slots=True)
class Run(Question):
    """A measured answer. If the run failed or was cut off, `seconds` is only a lower bound.

    `order` is any number that grows with time. Where all are equal, no drift is looked for.
    `peak_memory_gib` is the most that it held at once on a node.
    """

    seconds: float
    completed: bool = True
    order: float = 0.0
    peak_memory_gib: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        Question.__post_init__(self)
        require_positive("seconds", self.seconds)
        if self.peak_memory_gib is not None:
            require_positive("peak_memory_gib", self.peak_memory_gib)
        if not math.isfinite(self.order):
            raise ValueError(f"order must be a finite number, not {self.order:g}")


def require_positive(name: str, value: float) -> None:
    """Raise ValueError unless the value is finite and above zero."""
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be a number above 0, not {value:g}")
