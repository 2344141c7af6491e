import pytest

from tender.errors import BadInput
from tender.jobs import Job, prepare

WORD_COUNT = """
import sys
if len(sys.argv) != 2:
    print("Usage: wordcount <file>", file=sys.stderr)
    sys.exit(-1)
spark.read.text(sys.argv[1])
"""
PARSER = "import argparse; p = argparse.ArgumentParser()\n{}\np.parse_args()"


@pytest.fixture
def spark(tmp_path):
    (tmp_path / "texts").mkdir()
    for name in ("texts/a.txt", "unsent.txt", "t.csv"):
        (tmp_path / name).write_text("n\n1\n")

    def call(script, args=(), encoding="utf-8", **more):
        (tmp_path / "job.py").write_text(script, encoding)
        work = {"script": "job.py", "args": list(args), "input": "texts", **more}
        job = Job.from_dict({"spark": work, "tables": {"t": "t.csv"}}, tmp_path)
        prepared = prepare(job, tmp_path / ".cache")
        return prepared.job.tasks[0].spark, prepared.notes

    return call


@pytest.mark.parametrize(
    ("script", "args"),
    [
        (WORD_COUNT, ["texts/a.txt"]),
        (WORD_COUNT, ["t.parquet"]),
        (WORD_COUNT, ["texts/*.txt"]),
        ("import sys; n = int(sys.argv[1]) if len(sys.argv) > 1 else 2", ["10"]),
        ("import sys; n = int(sys.argv[1]) if len(sys.argv) > 1 else 2", []),
        ("from sys import argv; source, target = argv[1:]", ["texts", "out"]),
        ("print(spark.range(5).count())", []),
        ("spark.read.text('texts').write.csv('output')", []),
        (PARSER.format("p.add_argument('file'); p.add_argument('--output')"), ["texts"]),
        (PARSER.format("p.add_argument('--top')"), ["--top", "3"]),
        ("main(sys.argv)", ["{input}/texts", "--to={output}"]),
        ("'--input', '--output'", ["--input", "texts", "--output", "out"]),
    ],
)
def test_a_script_that_could_not_use_the_two_folders_keeps_its_own_arguments(spark, script, args):
    work, notes = spark(script, args)
    assert (work.own_arguments, list(work.arguments), notes) == (True, args, [])


@pytest.mark.parametrize(
    ("script", "args"),
    [
        (PARSER.format("p.add_argument('--input'); p.add_argument('--output')"), []),
        (PARSER.format("[p.add_argument(f'--{n}') for n in ('input', 'output')]"), []),
        ("import sys; _, _, source, _, target, word = sys.argv", ["a"]),
        ("import sys; source, target = sys.argv[2], sys.argv[4]", ["a", "b", "c", "d"]),
        ("import typer\ndef main(input: str = '', output: str = ''): pass", []),
        ("spark.read.parquet('input/t.parquet').write.csv('output')", []),
    ],
)
def test_a_script_that_uses_the_two_folders_still_gets_them(spark, script, args):
    work, notes = spark(script, args)
    assert (work.own_arguments, list(work.arguments), notes) == (False, args, [])


@pytest.mark.parametrize("script", ["import sys; main(sys.argv[1:])", "print 'Python 2'"])
def test_where_nothing_tells_the_consumer_is_told_and_can_say(spark, script):
    work, (note,) = spark(script)
    assert (work.own_arguments, "Set own_arguments" in note) == (False, True)
    for said in (True, False):
        work, notes = spark(script, own_arguments=said)
        assert (work.own_arguments, notes) == (said, [])


def test_a_script_saved_on_windows_is_read(spark):
    work, _ = spark(WORD_COUNT.replace("\n", "\r\n"), ["texts"], "utf-8-sig")
    assert work.own_arguments


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ([], "job.py takes 1 argument, and args has 0"),
        (["unsent.txt"], "names unsent.txt, which the script will not find. Add it to input"),
        (["--file=t.csv"], "names t.csv, which the script will not find"),
        (["uns*.txt"], r"names uns\*.txt"),
        (["{input}/texts/b.txt"], "Did you mean 'texts/a.txt'"),
    ],
)
def test_arguments_that_would_fail_are_refused_at_home(spark, args, words):
    with pytest.raises(BadInput, match=words):
        spark(WORD_COUNT, args)


def test_a_files_path_at_home_becomes_its_name_in_the_job(spark, tmp_path):
    work, _ = spark(WORD_COUNT, [str(tmp_path / "texts/a.txt")])
    assert list(work.arguments) == ["texts/a.txt"]


def test_paths_that_lead_outside_the_job_are_noted(spark):
    _, notes = spark("open('unsent.txt'); sys.argv[1]", ["s3://bucket/out"])
    assert ["names unsent.txt" in notes[0], "use {output}" in notes[1]] == [True, True]
