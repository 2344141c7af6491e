import re
import subprocess
import sys

import pytest
import typer

from tender.cli import main
from tender.cli.command_groups import GROUPS, OTHERS
from tender.cli.output import inert
from tests.support.commands import environment


def test_help_lists_every_command_that_scripts_rely_on(cli):
    promised = (
        "demo quote accept run jobs status logs fetch cancel balance statement agents up down "
        "serve worker audit price plan predict simulate report"
    )
    listed = {line.split()[0] for line in cli("--help").out.splitlines() if line.strip()}
    assert set(promised.split()) <= listed


def test_every_command_is_in_one_group():
    grouped = sorted(name for summaries in GROUPS.values() for name in summaries)
    assert grouped == list(typer.main.get_group(main.app).commands), "see cli/command_groups.py"


def test_help_gives_each_summary_whole_on_one_line_under_its_heading(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    sections = [each.splitlines() for each in cli("--help").out.strip().split("\n\n")]
    shown = {
        heading.removesuffix(":"): dict(row.split(maxsplit=1) for row in rows)
        for heading, *rows in sections[-len(GROUPS) :]
    }
    assert shown == GROUPS


@pytest.mark.parametrize(
    ("words", "loaded"), [(["--help"], []), (["down", "--help"], ["tender.cli.commands.down"])]
)
def test_no_command_is_imported_but_the_one_that_is_named(words, loaded):
    code = f"import sys, tender.cli.main as main; main.run({words}); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert re.findall(r"\S*cli\.commands\.\w+|\S*aws_cli\S*", printed) == loaded


def test_help_lists_other_packages_commands_even_if_one_is_broken(cli, monkeypatch, tmp_path):
    (tmp_path / "greeter.py").write_text(
        "import typer\napp = typer.Typer()\napp.command(help='Say hello. Loudly.')(lambda: None)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(main, "_from_services", lambda: {"greet": "greeter", "lost": "no_such"})
    own, others = cli("--help").out.split(f"{OTHERS}:\n")
    assert [line.split(maxsplit=1) for line in others.strip().splitlines()] == [
        ["greet", "Say hello."],
        ["lost", "Cannot be loaded: No module named 'no_such'"],
    ]
    assert "  run  " in own and "  aws  " not in own


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["balanse"], "Did you mean 'balance'"),
        (["down", "--jsno"], "--jsno"),
        (["serve", "gatway"], "Did you mean 'gateway'"),
        (["worker", "settlement"], "has no worker"),
    ],
)
def test_a_wrong_command_line_exits_2_with_one_plain_line(words, cause):
    ran = subprocess.run(["tender", *words], env=environment(), capture_output=True, text=True)
    assert (ran.returncode, ran.stdout, len(ran.stderr.splitlines())) == (2, "", 1)
    assert cause in ran.stderr


def test_an_error_under_json_is_still_one_document(cli):
    ran = cli("price", "absent.json", "--json")
    assert (ran.status, ran.json["error"]["reason"]) == (2, "BAD_INPUT")


def test_the_shell_completes_commands():
    asked = {"_TENDER_COMPLETE": "complete_bash", "COMP_WORDS": "tender sta", "COMP_CWORD": 1}
    offered = subprocess.check_output(["tender"], env=environment(**asked), text=True)
    assert offered.split() == ["statement", "status"]


def test_other_peoples_text_cannot_drive_the_terminal():
    assert inert("a\x1b[2Jb\rc\u202ed\té\n") == "a\\x1b[2Jb\\rc\\u202ed\té\n"
