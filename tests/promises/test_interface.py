"""No public name, argument, flag, setting, console route or metric has gone."""

import pytest

from tests.support.releases import TODAY

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
NAMED = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
NONE = "(none)"
CHANGED_ON_PURPOSE = {
    # A console now keeps tables until their owner deletes them, unless its operator says otherwise.
    "tender console: --keep VALUE was '24h' by default, and is ''",
}


@pytest.fixture(scope="module")
def interfaces(release):
    then = release.program("interface")
    names = [name for name in then["python"] if "." not in name.partition(":")[2]]
    return then, TODAY.program("interface", names)


def breaks(then, now):
    """How a call that suited the parameters then could fail, or mean another thing, now."""
    by_place = [each for each in now if each[1] in POSITIONAL]
    by_name = {each[0]: each for each in now if each[1] in NAMED}
    kept = []
    then = sorted(then, key=lambda each: each[1] not in POSITIONAL)
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR_"):
            same = next((each for each in now if each[1] == kind), None)
        elif kind == "POSITIONAL_ONLY":
            same = by_place[place] if place < len(by_place) else None
        else:
            same = by_name.get(name)
        kept.append(same)
        if same is None:
            yield f"{name} has gone"
        elif kind in POSITIONAL and by_place[place : place + 1] != [same]:
            yield f"{name} has moved"
        elif default not in (NONE, same[2]):
            yield f"{name} was {default} by default, and is {same[2]}"
    for each in now:
        if each not in kept and each[2] == NONE and not each[1].startswith("VAR_"):
            yield f"{each[0]} is new, and has no default"


@pytest.mark.parametrize(
    ("part", "example"),
    [
        ("python", "tender:Client.run"),
        ("commands", "tender admin deposit"),
        ("settings", "TENDER_EXECUTOR_local__machines__"),
        ("routes", "POST /quotes/{tender_id}/accept"),
        ("metrics", "tender_rpc_seconds"),
    ],
)
def test_what_was_offered_still_is(interfaces, part, example):
    then, now = (each[part] for each in interfaces)
    assert example in then
    found = [f"{name} has gone" for name in then.keys() - now.keys()]
    found += [f"{n}: {how}" for n in then.keys() & now.keys() for how in breaks(then[n], now[n])]
    assert sorted(set(found) - CHANGED_ON_PURPOSE) == []


A, B = ["a", "POSITIONAL_OR_KEYWORD", NONE], ["b", "POSITIONAL_OR_KEYWORD", "1"]


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ([A, B, ["c", "KEYWORD_ONLY", "2"]], []),
        ([A], ["b has gone"]),
        ([A, ["c", A[1], "2"], B], ["b has moved"]),
        ([A, ["b", "KEYWORD_ONLY", "1"]], ["b has moved"]),
        ([A, ["b", B[1], "2"]], ["b was 1 by default, and is 2"]),
        ([A, B, ["c", "KEYWORD_ONLY", NONE]], ["c is new, and has no default"]),
    ],
)
def test_each_kind_of_break_is_noticed(now, expected):
    assert list(breaks([A, B], now)) == expected
