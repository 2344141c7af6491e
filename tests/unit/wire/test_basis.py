"""The line that sums up what many tasks' estimates rest on."""

import pytest

from tender.v1 import estimator_pb2 as pb
from tender.wire.basis import Ground, basis_of

PROBE, GUESS = "a probe on synthesised tables", "a very rough guess from the input's size"


def line(*tasks, caution=""):
    estimates = [pb.TimeEstimate(basis=basis, seconds=[seconds]) for basis, seconds in tasks]
    return basis_of(list(map(Ground.of, estimates)), caution)


def test_tasks_are_counted_by_kind_and_the_guesses_weighed_by_their_time():
    tasks = [(GUESS, 10), *[(PROBE, 1)] * 5, ("3 runs of this job", 5), ("1 run of this job", 20)]
    assert line(*tasks) == (
        "runs of this job for 2 of 8 tasks, a probe for 5, "
        "and a very rough guess for 1 (25% of the time)"
    )
    assert line((PROBE, 1000), (GUESS, 1)).endswith("(under 1% of the time)")


def test_what_all_tasks_share_is_said_in_full_and_a_caution_comes_last():
    assert line((PROBE, 1), caution="beware") == f"{PROBE}; beware"
    assert line((PROBE, 1), (PROBE, 2), caution="beware") == f"{PROBE}, for all 2 tasks; beware"
    assert line(("2 runs of this job", 1), ("1 run of this job", 1)) == (
        "runs of this job for all 2 tasks"
    )


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"basis": f"1 run of this job; {PROBE}"}, pb.EVIDENCE_KIND_RUNS),
        ({"basis": "no run of this job: a guess from a broad prior"}, pb.EVIDENCE_KIND_GUESS),
        (
            {"basis": f"{GUESS}; a probe failed", "caution": "a probe failed"},
            pb.EVIDENCE_KIND_GUESS,
        ),
        ({"basis": GUESS, "evidence": pb.EVIDENCE_KIND_COLUMNS}, pb.EVIDENCE_KIND_COLUMNS),
        ({"basis": "tea leaves", "evidence": 99}, pb.EVIDENCE_KIND_UNSPECIFIED),
    ],
)
def test_the_kind_is_the_one_sent_or_else_told_from_the_words(fields, kind):
    assert Ground.of(pb.TimeEstimate(seconds=[1], **fields)).kind == kind
