"""The folder of installed packages that steps and processes share."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tender.engines.package_cache import PackageCache


def fill(packages, _):
    (packages / "file").write_bytes(b"x" * 100)


def use(cache, name, build=fill, check=lambda: None):
    return cache.use(name, build, check)


def test_steps_that_come_together_share_one_build(tmp_path):
    builds, waiting, inside = [], threading.Event(), threading.Barrier(4, timeout=60)

    def build(packages, scratch):
        builds.append(waiting.wait(60))
        fill(packages, scratch)

    def step(_):
        with use(PackageCache(tmp_path, 1_000), "a", build, waiting.set) as packages:
            inside.wait()
            return (packages / "file").stat().st_size

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(step, range(4))) == [100] * 4
    assert builds == [True]


def test_the_least_lately_used_goes_first_but_never_while_in_use(tmp_path):
    cache = PackageCache(tmp_path, 250)
    with use(cache, "held") as held:
        for name in "abc":
            with use(cache, name):
                pass
        assert sorted(cache.ids()) == ["c", "held"] and (held / "file").exists()
    with use(cache, "d"):
        assert sorted(cache.ids()) == ["c", "d"]


def test_a_failed_or_killed_build_leaves_nothing(tmp_path):
    def fail(packages, scratch):
        fill(packages, scratch)
        raise ValueError("broken")

    (tmp_path / "killed.partial").mkdir()
    (tmp_path / "killed.lock").touch()
    with pytest.raises(ValueError, match="broken"), use(PackageCache(tmp_path, 250), "a", fail):
        pass
    assert not list(tmp_path.iterdir())
