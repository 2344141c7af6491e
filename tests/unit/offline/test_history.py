"""Reading past runs as people save them."""

from dataclasses import replace

import pytest

from tender.core.estimation import Question, Run
from tender.errors import BadInput
from tender.offline.history import read_history, read_questions

HEADER = "job,machine,nodes,vcpus,memory_gib,input_size,seconds"
ROW = "sort,c4.large,4,2,3.75,10,81.5"
RUN = Run("sort", "c4.large", 4, 2, 3.75, 10, 81.5)


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "runs.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\n{ROW}", "utf-8"),
        (f"{HEADER}\r\n\r\n{ROW}\r\n,,,,,,\r\n", "utf-8-sig"),
        (f"{HEADER}\n{ROW}\n".replace(",", "\t"), "utf-16"),
        (f"{HEADER.replace(',', ';')}\nsort;c4.large;4;2;3,75;10;81,5\n", "cp1252"),
        (
            "Seconds, Job, Machine, Nodes, vCPUs, Memory (GiB), Input size, Owner\n"
            "81.5, sort, c4.large, 4, 2, 3.75, 1e1, ops\n",
            "utf-8",
        ),
    ],
)
def test_ordinary_files_read_as_the_clean_one(saved, text, encoding):
    assert read_history(saved(text, encoding)) == [RUN]


def test_a_machines_facts_and_a_runs_peak_are_read_where_they_are_given(saved):
    path = saved(f"{HEADER},Physical cores,core_speed,peak memory GiB\n{ROW},1,4.1,2.5\n{ROW},,0,")
    facts = {"cores": 1, "core_speed": 4.1}
    assert read_history(path) == [replace(RUN, **facts, peak_memory_gib=2.5), RUN]
    assert read_questions(path)[0] == Question("sort", "c4.large", 4, 2, 3.75, 10, **facts)


@pytest.mark.parametrize("speed", ["fast", "-1", "3500"])
def test_a_column_with_a_facts_name_and_other_things_in_it_is_left_out_with_a_note(saved, speed):
    notes = []
    assert read_history(saved(f"{HEADER},core_speed\n{ROW},{speed}"), notes.append) == [RUN]
    assert "line 2: core_speed is " in notes[-1]
    assert notes[-1].endswith("The column 'core_speed' is left out.")


def test_unfinished_runs_are_bounds_and_are_left_out_if_they_have_no_time(saved):
    rows = [f"{ROW},TRUE,7", f"{ROW},no,8", "sort,x,1,1,1,1,,0,9", "sort,x,1,1,1,1,-1,false,9"]
    notes = []
    runs = read_history(saved("\n".join([f"{HEADER},completed,order", *rows])), notes.append)
    assert [(run.completed, run.order) for run in runs] == [(True, 7), (False, 8)]
    assert "left out 2 unfinished runs" in notes[-1]


def test_questions_need_no_time(saved):
    path = saved(f"{HEADER}\nsort,c4.large,4,2,3.75,10,\n")
    assert read_questions(path) == [Question("sort", "c4.large", 4, 2, 3.75, 10)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER.replace('vcpus', 'cpus')}\n{ROW}", "no column 'vcpus'. Did you mean 'cpus'"),
        (f"{HEADER},complete\n{ROW},false", "'complete'. Did you mean 'completed'"),
        (f"{HEADER},Seconds!\n{ROW},3", "more than one column 'seconds'"),
        (f"{HEADER},completed\n{ROW},maybe", "line 2: completed is 'maybe'"),
        (f"{HEADER}\n{ROW}\nsort,c4.large,0,2,3.75,10,5", "line 3: nodes must be a number above 0"),
        (f"{HEADER}\n{ROW}\nsort,c4.large,4,2,3.75,10,", "line 3: seconds has no value"),
        (f"{HEADER}\n{ROW}\nsort,c4.large,4,2,3.75,10,inf", "line 3: seconds"),
        (f"{HEADER}\n{ROW}\nsort,c4.large,4,2,lots,10,5", "line 3: memory_gib is 'lots'"),
        (f"{HEADER}\n{ROW}\n,c4.large,4,2,3.75,10,5", "line 3: job is empty"),
        (f"{HEADER}\n", "has no runs"),
    ],
)
def test_faults_name_the_file_and_the_cause(saved, text, message):
    with pytest.raises(BadInput, match=f"runs.csv.*{message}"):
        read_history(saved(text))
