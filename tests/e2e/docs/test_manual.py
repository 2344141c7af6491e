"""The manual is true: its examples run, its commands exist, and its links lead somewhere."""

import json
import re
import runpy
import shutil
import subprocess
import sys

import pytest
import typer

from tender.cli.main import app
from tender.embedded.home import Home
from tests.support.commands import environment, running
from tests.support.reference import ROOT
from tests.support.servers import eventually

PAGES = ["README.md", *sorted(str(p.relative_to(ROOT)) for p in ROOT.glob("docs/**/*.md"))]
_ROLES = "consumer", "nightly", "market-operator", "agent-operator", "researcher"
_OFFLINE = "planning", "pricing", "replay", "run-time-model"
WALKED = [f"docs/{name}.md" for name in _ROLES + _OFFLINE]
"""`test_tutorial` walks the README and the tutorial. The others need Docker, AWS, certificates or
grpcurl; the tests of those subjects follow them."""
SET_UP = re.compile(r"^(make|source|tender up)\b.*\n", re.M)
"""Lines whose work is done: the tests are running, and `shell` has a `tender up`."""


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    """Runs a command beside a copy of the examples, with the default market up."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(ROOT / "examples", folder / "examples")
    home = folder / "home"

    def run(*command):
        variables = environment(TENDER_HOME=home)
        variables.pop("TENDER_REFERENCE_DIR", None)
        ran = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    up = ["tender", "up", "--port", 0, "--http-port", 0]
    with running(up, folder / "up.log", TENDER_HOME=home):
        eventually(Home(home).running, 120)
        yield run


@pytest.mark.timeout(600)
@pytest.mark.parametrize("page", WALKED)
def test_the_examples_run(shell, page):
    assert shell("bash", "-euo", "pipefail", "-c", SET_UP.sub("", "".join(blocks(page, "sh"))))
    if code := "".join(blocks(page, "python")):
        shell(sys.executable, "-c", code)


def test_the_offline_examples_give_the_answers_that_the_pages_print(shell):
    files = (f"examples/offline/{name}.csv" for name in ("history", "questions"))
    [answer] = json.loads(shell("tender", "predict", *files, "--json"))
    [printed] = json.loads(blocks("docs/run-time-model.md", "json")[0])
    assert answer == pytest.approx(printed, abs=0.06)
    [problem] = blocks("docs/pricing.md", "json")
    assert problem == (ROOT / "examples/offline/pricing.json").read_text()
    priced = json.loads(shell("tender", "price", "examples/offline/pricing.json", "--json"))
    assert (priced["configuration"], priced["overall_profit"]) == ("large", pytest.approx(2025))


def unknown_words(line):
    """The subcommands and flags in a command line that `tender` does not have."""
    command, words = typer.main.get_group(app), line.split()[1:]
    while hasattr(command, "commands") and words and re.fullmatch(r"[a-z][a-z-]*", words[0]):
        if words[0] not in set(command.commands):
            return words[:1]
        command = command.commands[words.pop(0)]
    known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z\d-]*", line)) - known - {"--help"})


def test_an_unknown_subcommand_or_flag_is_noticed():
    assert unknown_words("tender admin frobnicate") == ["frobnicate"]
    assert unknown_words("tender run job.yaml --json --nope") == ["--nope"]


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_flag_exists(page):
    text = (ROOT / page).read_text().replace("\\\n", " ")
    lines = re.findall(r"(?:^|^\$ |`)(tender [^`\n#]+)", text, re.M)
    assert {line: wrong for line in lines if (wrong := unknown_words(line))} == {}


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    source = ROOT / page
    prose = re.sub(r"```.*?```", "", source.read_text(), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = source.parent / name if name else source
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_settings_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/write_settings.py"))["page"]()
    assert (ROOT / "docs/settings.md").read_text().strip() == written.strip(), "make settings-doc"
