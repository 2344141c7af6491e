"""This host's cores and their speed."""

import os

import pytest

from tender import processor
from tender.errors import BadInput
from tender.runner import facts


def in_a_new_process(monkeypatch, folder, measured):
    monkeypatch.setattr(processor, "_known", [])
    monkeypatch.setattr(processor, "measure_core_speed", lambda: measured)
    return processor.core_speed(folder)


def test_slow_rounds_and_one_odd_library_do_not_move_the_speed(monkeypatch):
    kernels = processor._kernels()
    odd, load = next(iter(kernels)), iter([9] * 30 + [2] * 5 + [5] * 1_000)
    monkeypatch.setattr(processor, "_kernels", lambda: kernels)
    monkeypatch.setattr(
        processor, "_seconds", lambda work: kernels[work] * next(load) / (3 if work is odd else 1)
    )
    assert processor.measure_core_speed() == pytest.approx(5.25 / 2, abs=0.01)


def test_a_speed_is_kept_and_is_one_for_the_whole_process(monkeypatch, tmp_path):
    assert in_a_new_process(monkeypatch, tmp_path / "a", 4.0) == 4
    assert in_a_new_process(monkeypatch, tmp_path / "a", 6.0) == 4
    assert processor.core_speed(tmp_path / "b") == processor.core_speed() == 4
    assert in_a_new_process(monkeypatch, tmp_path / "b", 6.0) == 4
    monkeypatch.setattr(processor, "processor_name", lambda: "another")
    assert in_a_new_process(monkeypatch, tmp_path / "a", 6.0) == 6


@pytest.mark.parametrize("figure", ["", "NaN}", "1e9}", '"4"}', "null}"])
def test_a_damaged_figure_is_measured_again(monkeypatch, tmp_path, figure):
    in_a_new_process(monkeypatch, tmp_path, 4.0)
    (path,) = tmp_path.iterdir()
    path.write_text(path.read_text().replace("4.0}", figure))
    assert in_a_new_process(monkeypatch, tmp_path, 6.0) == 6


@pytest.mark.parametrize(("allowed", "cores"), [({0, 1, 2, 3}, 2), ({0, 1}, 2), ({0, 2, 9}, 2)])
def test_the_threads_of_one_core_count_once(monkeypatch, tmp_path, allowed, cores):
    for cpu in range(4):
        (folder := tmp_path / f"cpu{cpu}" / "topology").mkdir(parents=True)
        (folder / "thread_siblings_list").write_text(f"{cpu % 2},{cpu % 2 + 2}\n")
    monkeypatch.setattr(processor, "_CPUS", tmp_path)
    monkeypatch.setattr(processor, "usable_cores", lambda: len(allowed))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: allowed, raising=False)
    assert processor.physical_cores() == cores


def test_a_host_with_half_a_core_is_half_as_fast_unless_its_owner_says(monkeypatch, tmp_path):
    in_a_new_process(monkeypatch, None, 6.0)
    monkeypatch.setattr(facts, "cpu_quota", lambda: 0.5)
    assert facts.host_facts(tmp_path, 1).core_speed == 3
    assert facts.host_facts(tmp_path, 1, speed=7).core_speed == 7
    with pytest.raises(BadInput, match=r"from 0\.5 to 15, not 3000"):
        facts.host_facts(tmp_path, 1, speed=3_000)
