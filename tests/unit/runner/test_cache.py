import threading
import time

import pytest

from tender.runner.cache import InputCache


class Steps:
    def __init__(self, folder, most_bytes):
        self.folder, self.cache, self.made = folder, InputCache(folder / "cache", most_bytes), 0

    def fetches(self, key, size=10, keep_seconds=60, fetch=None):
        self.made += 1
        target, content = self.folder / f"{self.made}", key.encode().ljust(size)
        write = fetch or (lambda: target.write_bytes(content))
        fetched = self.cache.provide(key, target, keep_seconds, write, lambda: None)
        assert target.read_bytes() == content
        return fetched


def test_what_was_used_least_lately_goes_first(tmp_path):
    steps = Steps(tmp_path, 25)
    assert [steps.fetches(key) for key in "abacab"] == [True, True, False, True, False, True]
    assert sum(path.stat().st_size for path in (tmp_path / "cache").iterdir()) == 20


def test_a_file_larger_than_the_cache_pushes_nothing_out(tmp_path):
    steps = Steps(tmp_path, 25)
    assert [steps.fetches(*each) for each in [("a",), ("b", 30), ("a",)]] == [True, True, False]


def test_an_input_counts_only_while_all_its_files_are_there(tmp_path, monkeypatch):
    steps = Steps(tmp_path, 100)
    steps.fetches("a", keep_seconds=10), steps.fetches("b", keep_seconds=500)
    steps.cache.label("both", ["a", "b"]), steps.cache.label("one", ["b"])
    assert steps.cache.whole_inputs() == pytest.approx({"both": 10, "one": 500}, abs=9)
    later = time.time() + 100
    monkeypatch.setattr(time, "time", lambda: later)
    steps.cache.delete_expired()
    assert list(steps.cache.whole_inputs()) == ["one"]
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_a_fetch_that_fails_or_a_file_that_is_tidied_away_is_fetched_again(tmp_path):
    steps = Steps(tmp_path, 100)
    with pytest.raises(ZeroDivisionError):
        steps.fetches("a", fetch=lambda: 1 / 0)
    assert steps.fetches("a")
    next((tmp_path / "cache").iterdir()).unlink()
    assert [steps.fetches("a"), steps.fetches("a")] == [True, False]


def test_two_steps_that_want_one_file_fetch_it_once(tmp_path):
    cache, begun, waited = InputCache(tmp_path / "cache", 100), threading.Event(), threading.Event()

    def slowly():
        begun.set()
        waited.wait(60)
        (tmp_path / "first").write_text("rows")

    first = threading.Thread(target=cache.provide, args=("a", tmp_path / "first", 9, slowly, int))
    first.start()
    begun.wait(60)
    assert not cache.provide("a", tmp_path / "second", 9, pytest.fail, waited.set)
    assert (tmp_path / "second").read_text() == "rows"
    first.join()
