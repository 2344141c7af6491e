from tender.cli.consumer import progress
from tender.jobs import Job, prepare


def test_a_slow_table_is_announced_once_where_there_is_no_terminal(tmp_path, monkeypatch, capsys):
    (tmp_path / "t.csv").write_text("n\n1\n")
    job = Job(sql="from t", tables={"t": tmp_path / "t.csv"})
    for patience, said in ((60, ""), (0, "Reading t: ")):
        monkeypatch.setattr(progress, "_READING_SECONDS", patience)
        shown = progress.Progress(json=False)
        prepare(job, tmp_path / str(patience), reading=shown.reading)
        lines = capsys.readouterr().err.splitlines()
        assert [line.rstrip("0123456789%") for line in lines] == [said] * bool(said)
