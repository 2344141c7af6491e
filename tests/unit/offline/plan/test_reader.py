import csv
import json

import pytest

from tender.core.planning import Budget, Objective, best_plan
from tender.errors import BadInput
from tender.offline.plan import Machine, Scaling, read_machines, read_times, read_workflow
from tests.support.reference import reference

DAX = """<?xml version="1.0" encoding="UTF-8"?>
<adag xmlns="http://pegasus.isi.edu/schema/DAX">
  <job id="a" runtime="100"/>
  <job id="b"><profile namespace="pegasus" key="runtime">20</profile></job>
  <child ref="b"><parent ref="a"/></child>
</adag>"""
TAVERNA = """<workflow xmlns="http://taverna.sf.net/2008/xml/t2flow">
<dataflow role="nested">
  <processors><processor><name>inner</name></processor></processors>
</dataflow>
<dataflow role="top">
  <processors>
    <processor><name>a</name></processor><processor><name>b</name></processor>
    <processor><name>c</name></processor>
  </processors>
  <conditions><condition control="b" target="c"/></conditions>
  <datalinks>
    <datalink><sink type="merge"><processor>b</processor></sink>
      <source type="processor"><processor>a</processor></source></datalink>
    <datalink><sink type="processor"><processor>a</processor></sink>
      <source type="dataflow"><port>in</port></source></datalink>
  </datalinks>
</dataflow></workflow>"""


def wfformat(tasks, runs):
    return {"workflow": {"specification": {"tasks": tasks}, "execution": {"tasks": runs}}}


def case(**task):
    options = [{"name": "m", "time": 1, "cost": 1}]
    return {"time_weight": 1, "tasks": [{"id": "a", "options": options, **task}]}


@pytest.fixture
def write(tmp_path):
    def call(content, name="flow", encoding="utf-8"):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return call


def outline(read):
    return {
        t.name: (sorted(set(t.after)), round(t.options[0].time, 9)) for t in read.workflow.tasks
    }


@pytest.mark.parametrize(
    "content",
    [
        DAX,
        "\n " + DAX.replace(' xmlns="http://pegasus.isi.edu/schema/DAX"', "").replace("\n", "\r\n"),
        wfformat(
            [{"id": "a", "name": "same", "children": ["b"]}, {"id": "b", "name": "same"}],
            [{"id": "b", "runtimeInSeconds": 20}, {"id": "a", "runtimeInSeconds": 100}],
        ),
        {
            "workflow": {
                "jobs": [
                    {"name": "a", "runtime": 100},
                    {"name": "b", "runtime": 20, "parents": ["a"]},
                ]
            }
        },
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_format_gives_the_same_workflow_however_it_is_saved(write, content, encoding):
    assert outline(read_workflow(write(content, encoding=encoding))) == {
        "a": ([], 100),
        "b": (["a"], 20),
    }


def test_tavernas_top_level_processors_are_tasks_with_the_times_given_apart(write):
    path = write(TAVERNA)
    table = "file,task,top_level,seconds\nflow,a,1,2\nflow,a,1,4\nother,b,1,9\nflow,c,false,9\n"
    times = read_times(write(table, "times.csv"), path)
    read = read_workflow(path, Scaling(times=times, default_seconds=7))
    assert outline(read) == {"a": ([], 3), "b": (["a"], 7), "c": (["b"], 7)}
    assert "2 tasks (such as 'b') will take 7 s" in read.assumptions[-1]


def test_times_scale_by_amdahls_law_from_the_recorded_cores_onto_machines_that_fit(write):
    run = {"id": "a", "runtimeInSeconds": 60, "coreCount": 2, "memoryInBytes": 3 * 2**30}
    machines = [
        Machine("tiny", 1, 1, 2),
        Machine("one", 1, 3.6, 4),
        Machine("four", 4, 36, 4, speed=2),
    ]
    read = read_workflow(
        write(wfformat([{"id": "a"}], [run])), Scaling(machines, serial_fraction=0.2)
    )
    assert [(o.name, o.time, o.cost) for o in read.workflow.tasks[0].options] == [
        ("one", pytest.approx(100), pytest.approx(0.1)),
        ("four", pytest.approx(20), pytest.approx(0.2)),
    ]


@pytest.mark.parametrize(
    ("rule", "seconds", "said"), [("zero", 0, "as zero"), ("absolute", 5, "its sign")]
)
def test_a_negative_time_is_mended_in_the_open_or_refused(write, rule, seconds, said):
    path = write(DAX.replace("100", "-5"))
    read = read_workflow(path, Scaling(negative_times=rule))
    assert outline(read)["a"] == ([], seconds)
    assert "task 'a'" in read.assumptions[-1] and said in read.assumptions[-1]
    with pytest.raises(BadInput, match="task 'a' is negative"):
        read_workflow(path, Scaling(negative_times="refuse"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("name: x", "not a JSON object or XML"),
        ('{"tasks": [', "line 1, column 12"),
        ('{"a":' * 100_000, "nested far deeper"),
        ("{}", "neither 'tasks'"),
        ("<html/>", "root element is <html>"),
        (DAX[:-3], "not well-formed XML"),
        (
            DAX.replace('parent ref="a"', 'parent ref="x"'),
            "'b' comes after 'x', which is not a task",
        ),
        (DAX.replace('child ref="b"', 'child ref="x"'), "'x' comes after 'a', but is not a task"),
        (DAX.replace('parent ref="a"', 'parent ref="b"'), "cycle: 'b' after 'b'"),
        (DAX.replace("<child", '<job id="a"/><child'), "Two tasks are named 'a'"),
        (DAX.replace("100", "1,5"), "runtime of job 'a' is '1,5'"),
        (DAX.replace("100", "NaN"), "'a' needs a finite time"),
        (TAVERNA.replace("<name>c", "<name>a").replace('"c"', '"b"'), "Two tasks are named 'a'"),
        (wfformat([{"id": "a"}, {"id": "a"}], []), "Two tasks are named 'a'"),
        (wfformat([{"id": "a", "children": ["x"]}], []), "'a' has the child 'x'"),
        (wfformat([{"id": "a"}], [{"id": "x"}]), "execution lists 'x'"),
        (wfformat([{"id": "a"}], [{"id": "a", "runtimeInSeconds": True}]), "must be a number"),
        (case(afer=["b"]), "unknown key 'afer'. Did you mean 'after'"),
        (case(after="b"), "task 'a': 'after' must be a list"),
        (case(options=[{"name": "m", "time": 1}]), r"task 'a': options\[0\] needs 'cost'"),
        (case() | {"time_weight": None}, "needs 'time_weight'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(write, content, message):
    with pytest.raises(BadInput, match=f"flow.*{message}"):
        read_workflow(write(content))


def test_xml_entities_are_not_expanded(write):
    other = write("private", "other.txt")
    for entity in ('"private"', f'SYSTEM "{other.as_uri()}"'):
        document = f'<!DOCTYPE adag [<!ENTITY e {entity}>]><adag><job id="a">&e;</job></adag>'
        with pytest.raises(BadInput, match="entities, which are never expanded"):
            read_workflow(write(document))


def test_a_misspelt_key_of_a_case_is_pointed_out(write):
    (assumption,) = read_workflow(write(case() | {"cost_wieght": 2, "optimum": 1})).assumptions
    assert "Did you mean 'cost_weight'?" in assumption


def test_a_catalogue_reads_as_a_spreadsheet_saves_it(write):
    notes = []
    path = write("Name;vCPUs;USD per hour\r\nsmall;2;0,05\r\nunpriced;4;\r\n", "m.csv", "utf-8-sig")
    assert read_machines(path, notes.append) == [Machine("small", 2, 0.05)]
    assert "left out 1" in notes[-1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,cpus,usd_per_hour\na,1,1", "no column named vcpus. Did you mean 'cpus'"),
        ("name,vcpus,usd_per_hour\na,0,1", "line 2: the vCPUs"),
        ("name,vcpus,usd_per_hour\na,1,1\na,2,2", "line 3: a second machine is named 'a'"),
    ],
)
def test_a_bad_catalogue_is_refused_with_the_cause(write, rows, message):
    with pytest.raises(BadInput, match=message):
        read_machines(write(rows, "m.csv"))


def test_every_public_workflow_is_planned():
    folder = reference("data/workflows")
    with (folder / "t2flow/MANIFEST.csv").open(encoding="utf-8") as manifest:
        processors = {row["file"]: int(row["top_processors"]) for row in csv.DictReader(manifest)}
    paths = [
        p for kind in ("wfformat/*.json", "dax/*.xml", "t2flow/*.t2flow") for p in folder.glob(kind)
    ]
    assert len(paths) > len(processors)
    for path in paths:
        read = read_workflow(path)
        plan = best_plan(read.workflow, Objective.linear(read.time_weight), Budget(0.02, True))
        assert 0 < plan.lower_bound <= plan.objective, path.name
        if path.suffix == ".t2flow":
            assert len(plan.choices) == processors[path.name], path.name
