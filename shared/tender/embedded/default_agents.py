"""The three agents of an embedded market, with machines cut to the size of this one."""

from __future__ import annotations

from typing import Any

from tender.capacity import usable_cores, usable_memory_bytes

_MIB = 2**20
_LEAST_MIB = 512
_LEAST_THREAD_MIB = 256  # a container may have all of a large host's cores and little memory
# Per hour. Together they give what the large clouds ask for a general-purpose machine.
_DOLLARS_PER_VCPU = 0.03
_DOLLARS_PER_GIB = 0.0045
_COMMITTED_USE_FACTOR = 0.6

Settings = dict[str, Any]


def default_agents(
    cores: int | None = None, memory_bytes: int | None = None
) -> dict[str, dict[str, Settings]]:
    """The agent's and the executor's settings by name, without addresses, keys and paths."""
    usable_mib = (memory_bytes or usable_memory_bytes()) // 2 // _MIB
    cores = min(cores or usable_cores(), max(1, usable_mib // _LEAST_THREAD_MIB))
    per_thread_mib = min(4_096, usable_mib // cores)
    sizes = sorted({2**power for power in range(cores.bit_length())} | {cores})
    small = [threads for threads in sizes if threads <= max(1, cores // 4)]
    return {
        "thrifty": _deployment(
            "Small machines on a committed-use discount, at cost plus 10%",
            "cost-plus",
            {"margin": 0.1},
            [_machine(n, n * per_thread_mib // 2, _COMMITTED_USE_FACTOR) for n in small],
            cores,
        ),
        "adaptive": _deployment(
            "Machines of every size, at a margin learned from the quotes it wins and loses",
            "learned",
            {},
            [_machine(threads, threads * per_thread_mib // 2) for threads in sizes],
            cores,
        ),
        "rebating": _deployment(
            "One large machine, at a price that falls as the job runs late",
            "learned",
            {"shape": "sloped", "greatest_margin": 0.4},
            [_machine(cores, cores * per_thread_mib)],
            cores,
        ),
    }


def _machine(threads: int, memory_mib: int, discount: float = 1.0) -> Settings:
    unit = 1_024 if memory_mib >= 1_024 else _LEAST_MIB
    memory_mib = max(_LEAST_MIB, round(memory_mib / unit) * unit)
    rate = discount * (threads * _DOLLARS_PER_VCPU + memory_mib / 1_024 * _DOLLARS_PER_GIB)
    return {"threads": threads, "memory": f"{memory_mib}MiB", "rate": f"${rate:.4f}"}


def _deployment(
    description: str, strategy: str, options: Settings, machines: list[Settings], cores: int
) -> dict[str, Settings]:
    machines[len(machines) // 2]["default"] = True
    return {
        "agent": {
            "description": description,
            "strategy": strategy,
            "strategy_options": options,
            "regions": ["local"],
        },
        "executor": {
            "local": {"machines": machines, "vcpus": cores},
            "packages": {"own_index": True},
        },
    }
