"""A job's `requirements`, at home and on the wire."""

import re

import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare
from tender.v1 import job_pb2
from tender.wire.job_validation import validate_job
from tender_estimator.tasks import Subjects
from tests.support.executor import command_task, sql_task

STEP = {"fit": {"command": "python3 fit.py", "inputs": ["fit.py", "lib"], "outputs": ["out"]}}
A, B = "sha256:" + "a" * 64, "sha256:" + "b" * 64
SAVED = f"""\
# For the nightly job \\
--require-hashes
Scikit_Learn == 1.5.0 \\
    --hash={B} \\
    --hash {A}
    # via -r requirements.in

-r more/base.txt  # shared
pywin32==306 ; sys_platform == 'win32'
"""
READ = (
    "pandas[excel]<3,>=2",
    'pywin32==306; sys_platform == "win32"',
    f"scikit-learn==1.5.0 --hash={A} --hash={B}",
)


@pytest.fixture
def home(tmp_path):
    """Prepare a job with one script, and perhaps requirements."""

    def call(script="", requirements=None, **work):
        (tmp_path / "lib").mkdir(exist_ok=True)
        (tmp_path / "lib/own.py").write_text("")
        (tmp_path / "fit.py").write_text(script)
        fields = {**(work or {"workflow": STEP}), "requirements": requirements}
        return prepare(Job.from_dict(fields, tmp_path), tmp_path / ".cache")

    return call


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_file_is_read_as_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/base.txt").write_text("pandas[excel]>=2,\\\n<3\n-r ../requirements.txt")
    (tmp_path / "requirements.txt").write_text(SAVED, encoding, newline=newline)
    assert Job(workflow=STEP, requirements=tmp_path / "requirements.txt").requirements == READ


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("ruamel.yaml", ("ruamel-yaml",)),
        ("b>=1, <2\na  # see notes.txt", ("a", "b<2,>=1")),
        (["B", "a", "b"], ("a", "b")),
        (["a>=1", "<2", "b"], ("a<2,>=1", "b")),
        ([], ()),
    ],
)
def test_a_list_has_one_spelling(given, read):
    assert Job(workflow=STEP, requirements=given).requirements == read


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("git+https://me:s3cret@example.com/a.git", "a URL is not allowed"),
        ("a[x] @ https://me:s3cret@example.com/a.whl", "'a' is given by a URL"),
        ("./vendor/a", "is a path"),
        ("a-1.0.tar.gz", "is a path"),
        ("-e .", "the option -e is not allowed"),
        ("--index-url=https://me:s3cret@example.com", "the option --index-url is not allowed"),
        ("-fwheels", "the option -f is not allowed"),
        ("a --config-settings x=1", "the option --config-settings is not allowed"),
        ("-r https://me:s3cret@example.com/r.txt", "not a URL"),
        ("-r gone.txt", "there is no file"),
        ("-r pyproject.toml", "not in pip's format"),
        ("pandas=2.2", "is not a requirement"),
        ("a==1 --hash=md5:00", "is not a hash"),
        ("a" * 501, "longer than 500"),
    ],
)
def test_what_is_not_a_named_package_is_refused_with_its_line(tmp_path, line, complaint):
    (tmp_path / "r.txt").write_text(f"numpy\n\n{line}\n")
    with pytest.raises(BadInput, match=f"r.txt, line 3.*{re.escape(complaint)}") as raised:
        Job(workflow=STEP, requirements=tmp_path / "r.txt")
    assert "s3cret" not in str(raised.value)


@pytest.mark.parametrize(
    "lines",
    [
        ["a\n-f wheels"],
        ["a @ file:///a"],
        ["a.whl"],
        ["a; os_name == ' --pre'"],
        ["a; os_name == '${HOME}'"],
        [f"a --hash={A} --pre"],
        [f"a{number}" for number in range(501)],
        ["a" + f" --hash={A}" * 10_001],
    ],
)
def test_the_wire_carries_nothing_but_names(lines):
    job = job_pb2.Job(tasks=[command_task("one", "true", outputs=["out"])], requirements=READ)
    validate_job(job)
    job.requirements[:] = lines
    with pytest.raises(BadInput):
        validate_job(job)


def test_other_requirements_make_another_job(home):
    lists = (None, [], ["a", "b"], ["B", "a"], ["a==1", "b"])
    none, empty, one, same, other = (home(requirements=each).digest for each in lists)
    assert none == empty and one == same and len({none, one, other}) == 3


def test_a_programs_history_follows_its_packages_and_not_their_versions():
    tasks = [sql_task("query", "select 1"), command_task("fit", "true")]
    none, old, new = (
        Subjects(job_pb2.Job(tasks=tasks, requirements=each)) for each in ([], ["a==1"], ["a==2"])
    )
    assert none["fit"].shape != old["fit"].shape == new["fit"].shape
    assert old["fit"].variant != new["fit"].variant
    assert none["query"].shape == old["query"].shape


def test_an_import_that_is_not_listed_gets_a_note(home):
    script = "import os, numpy, lib.own\nfrom sklearn.svm import SVC\nimport yaml as y\n"
    (note,) = home(script).notes
    assert "fit.py imports sklearn, yaml" in note
    assert "`requirements: [scikit-learn, pyyaml]`" in note
    (note,) = home(script, ["scikit-learn"]).notes
    assert "add pyyaml" in note
    assert not home(script, ["scikit-learn", "PyYAML"]).notes


@pytest.mark.parametrize(
    "script", ["try:\n  import ujson\nexcept ImportError:\n  pass", "import a\nprint 'old'", "\0"]
)
def test_what_may_well_run_gets_none(home, script):
    assert not home(script).notes


def test_requirements_that_nothing_can_use_are_left_out(home):
    spark = home("import pyspark, a", ["pyspark==3.5.1", "a"], spark="fit.py")
    assert spark.job.requirements == ["a"]
    assert "agent's own Spark" in "".join(spark.notes)
    sql = home("", ["a"], sql="select 1")
    assert not sql.job.requirements and "runs no program" in sql.notes[0]
