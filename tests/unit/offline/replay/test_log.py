"""Reading a log of jobs."""

import gzip

import pytest

from tender.errors import BadInput, LimitExceeded
from tender.offline.replay import Assumptions, log, read_log, thinned

JOBS = [(0, 4.5), (90, 20)]
SWIM = "job0\t49\t49\t100000000\t300000000\t100000000\njob1\t139\t90\t3600000000\t0\t0\n"


@pytest.fixture
def read(tmp_path):
    def call(content, notes=None, **assumed):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, Assumptions(**assumed), ([] if notes is None else notes).append)

    return call


@pytest.mark.parametrize(
    "content",
    [
        "arrival,seconds\n10,4.5\n100,20",
        "who, Seconds ,ARRIVAL\nb,20,1767225690\na,4.5,1767225600",
        "\ufeffarrival;seconds\r\n10;4,5\r\n\r\n100;20\r\n",
        "arrival,seconds\n2026-01-31 23:59:00,4.5\n2026-02-01T00:00:30,20",
        "arrival,seconds\n2026-03-29T01:59:00+01:00,4.5\n2026-03-29T03:00:30+02:00,20",
        "arrival,seconds\n31/01/2026 23:59,4.5\n01/02/2026 00:00:30,20",
        "arrival,seconds\n1/31/2026 11:59 PM,4.5\n2/1/2026 12:00:30 AM,20",
        "arrival,seconds\n2026-02-01,4.5\n2026-02-01 00:01:30,20",
        "arrival,seconds\n09:00:00,4.5\n09:01:30,20",
        "arrival,seconds\n46000.25,4.5\n46090.25,20",
        SWIM,
        SWIM.replace("100000000", "1E+08"),
        SWIM.replace("\n", "\tinputPath1\t\t\r\n"),
        SWIM.replace("\t", ","),
        SWIM.encode("utf-16"),
        gzip.compress(SWIM.encode(), mtime=0),
    ],
)
def test_every_form_gives_the_same_jobs(read, content):
    assert read(content) == JOBS


def test_a_swim_jobs_time_follows_the_assumptions(read):
    assert read(SWIM, overhead_seconds=0, bytes_per_second=1e8) == [(0, 5), (90, 36)]


def test_long_jobs_are_left_out_and_counted(read):
    notes = []
    assert read("arrival,seconds\n0,3600\n1,3601\n2,9000", notes) == [(0, 3_600)]
    assert "left out 2 of 3 jobs: over 1h" in notes[0]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("", "has no jobs"),
        ("0,9000", "every job takes over 1h"),
        ("0,1\n5,-2", "line 3: seconds is '-2'"),
        ("0,1\n5,inf", "line 3: seconds is 'inf'"),
        ("0,1\nnan,1", "line 3: arrival is 'nan'"),
        ("0,1\n5,", "line 3: seconds is empty"),
        ("0,1\n5,slow", "line 3: seconds is 'slow'"),
        ("noon,1", "line 2: arrival is 'noon'"),
        ("1767225600000,1", "line 2: .* milliseconds"),
        ("46027.375069,1\n46027.375347,1", "line 2: .* number for a date"),
        ("0,1\n1767225600,1", "lines 2 and 3 .* 366 days"),
        ("2026-01-01 10:00,1\n17,1", "line 3: arrival is '17'"),
        ("10:00,1\n25:00,1", "line 3: arrival is '25:00'"),
        ("2026-01-01,1", "time of day"),
        ("01/02/2026 10:00,1", "line 2: .* day or the month"),
        ("13/02/2026 10:00,1\n02/13/2026 10:00,1", "line 3: .* order of date"),
        ("2026-01-01 10:00Z,1\n2026-01-01 11:00,1", "line 3: .* time zone"),
    ],
)
def test_a_bad_value_is_named(read, rows, complaint):
    with pytest.raises(BadInput, match=complaint):
        read(f"arrival,seconds\n{rows}")


def test_a_misspelt_column_and_a_bad_swim_row_are_named(read):
    with pytest.raises(BadInput, match=r"no column named arrival\. Did you mean 'arival'"):
        read("arival,seconds\n0,1")
    with pytest.raises(BadInput, match="line 3: shuffle bytes is 'x'"):
        read(f"{SWIM}job2\t150\t11\t1\tx\t1\n")
    with pytest.raises(BadInput, match="line 3: 'Total'"):
        read(f"{SWIM}Total\t188\t139\t1\t1\t1\n")


@pytest.mark.parametrize("content", [SWIM, "arrival,seconds\n10,4.5\n100,20"])
def test_there_is_a_limit_on_rows(read, monkeypatch, content):
    monkeypatch.setattr(log, "MAX_JOBS", 1)
    with pytest.raises(LimitExceeded, match="limit of 1 rows"):
        read(content)


def test_a_share_is_evenly_spaced_or_drawn_by_its_seed():
    jobs = list(range(95))
    assert thinned(jobs, 0.1) == jobs[::10]
    drawn = thinned(jobs, 0.1, seed=1)
    assert len(set(drawn)) == 10
    assert drawn == sorted(drawn) == thinned(jobs, 0.1, seed=1) != thinned(jobs, 0.1, seed=2)


@pytest.mark.parametrize("share", [0.07, 0.14, 0.35, 0.55, 0.9, 0.999, 1])
def test_a_share_takes_no_job_twice(share):
    for count in range(1, 120):
        taken = thinned(range(count), share)
        assert len(set(taken)) == len(taken) == pytest.approx(count * share, abs=1.001)
