"""Machines are cut from what the control groups allow, on a host of 64 cores and 256 GiB."""

import os

import pytest

from tender import capacity
from tender.embedded.default_agents import default_agents
from tender_executor.providers.interface import Site
from tender_executor.providers.local import LocalProvider
from tender_executor.providers.local_settings import LocalSettings

GIB = 2**30
HOST = (64, 256 * GIB)
V2 = [("/", "v2", "cgroup2", "rw")]
UNLIMITED = 9_223_372_036_854_771_712


def v1(root="/"):
    return [(root, "cpu", "cgroup", "rw,cpu,cpuacct"), (root, "memory", "cgroup", "rw,memory")]


@pytest.fixture
def confine(tmp_path, monkeypatch):
    """Lays out the kernel's files, under a name that mountinfo has to escape."""
    pages = {"SC_PAGE_SIZE": 4_096, "SC_PHYS_PAGES": HOST[1] // 4_096}
    monkeypatch.setattr(os, "sysconf", pages.__getitem__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(HOST[0]), raising=False)
    monkeypatch.setattr(capacity, "_PROCESS", tmp_path)

    def lay_out(membership, mounts, files):
        (tmp_path / "cgroup").write_text(membership + "\n")
        lines = [
            f"3 2 0:3 {root} {tmp_path}/c\\040groups/{at} rw shared:9 - {kind} cgroup {options}\n"
            for root, at, kind, options in mounts
        ]
        (tmp_path / "mountinfo").write_text("27 1 8:1 / / rw - ext4 /dev/a rw\n" + "".join(lines))
        for name, content in files.items():
            path = tmp_path / "c groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{content}\n")

    return lay_out


CASES = {
    "v2, unlimited": ("0::/", V2, {"v2/cpu.max": "max 100000", "v2/memory.max": "max"}, HOST),
    "v2, a container": (
        "0::/",
        V2,
        {"v2/cpu.max": "250000 100000", "v2/memory.max": 4 * GIB},
        (2, 4 * GIB),
    ),
    "v2, the tightest of nested groups": (
        "0::/a/b/c",
        V2,
        {
            "v2/a/cpu.max": "150000 50000",
            "v2/a/b/c/cpu.max": "800000 100000",
            "v2/a/memory.max": 8 * GIB,
            "v2/a/b/memory.high": 6 * GIB,
            "v2/a/b/c/memory.max": "max",
            "v2/other/memory.max": GIB,
        },
        (3, 6 * GIB),
    ),
    "part of a core, and more memory than the host's": (
        "0::/",
        V2,
        {"v2/cpu.max": "10000 100000", "v2/memory.max": 999 * GIB},
        (1, HOST[1]),
    ),
    "v1 beside an empty v2, nested": (
        "5:cpuset:/x\n4:memory:/m/n\n3:cpu,cpuacct:/a/b\n0::/",
        v1() + V2,
        {
            "cpu/a/cpu.cfs_quota_us": 400_000,
            "cpu/a/cpu.cfs_period_us": 100_000,
            "cpu/a/b/cpu.cfs_quota_us": -1,
            "cpu/a/b/cpu.cfs_period_us": 100_000,
            "memory/m/memory.limit_in_bytes": 2 * GIB,
            "memory/m/n/memory.limit_in_bytes": UNLIMITED,
        },
        (4, 2 * GIB),
    ),
    "v1, a container that sees only its own group": (
        "4:memory:/pod/box\n3:cpu,cpuacct:/pod/box",
        v1("/pod/box"),
        {
            "cpu/cpu.cfs_quota_us": 200_000,
            "cpu/cpu.cfs_period_us": 100_000,
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/memory.stat": f"rss 5\nhierarchical_memory_limit {3 * GIB}",
        },
        (2, 3 * GIB),
    ),
    "a mount of another group": (
        "4:memory:/mine",
        v1("/theirs"),
        {"memory/memory.limit_in_bytes": GIB},
        HOST,
    ),
    "a group outside the namespace": ("0::/../mine", V2, {"v2/memory.max": GIB}, HOST),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_counts(confine, case):
    *layout, expected = CASES[case]
    confine(*layout)
    assert (capacity.usable_cores(), capacity.usable_memory_bytes()) == expected


def test_with_no_control_groups_the_host_counts(confine):
    assert (capacity.usable_cores(), capacity.usable_memory_bytes()) == HOST


@pytest.mark.parametrize(("quota", "threads"), [("200000", 2), ("max", 4)])
def test_no_default_machine_outgrows_its_container(confine, tmp_path, quota, threads):
    confine("0::/", V2, {"v2/cpu.max": f"{quota} 100000", "v2/memory.max": 2 * GIB})
    deployments = [each["executor"]["local"] for each in default_agents().values()]
    for local in (*deployments, {}):
        pool = LocalProvider(LocalSettings(**local), Site("test", None, tmp_path)).pool
        assert pool.memory_bytes == GIB
        assert pool.vcpus == (threads if local or quota != "max" else HOST[0])
