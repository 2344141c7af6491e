"""A reader who follows the README and then the tutorial sees what those pages show."""

import re
import shutil
import subprocess
from itertools import pairwise

import pytest

from tender.embedded.attach import stop
from tender.embedded.home import Home
from tender.errors import NoAcceptableQuote
from tests.support.commands import environment
from tests.support.reference import ROOT
from tests.support.servers import eventually

VARYING = {
    r"\b(thrifty|adaptive|rebating)\b": "AGENT",
    r"local-\d+x\w+": "MACHINE",
    r"\b[cq]-[0-9a-f]{20}(-\d)?": "ID",
    r"\$-?[\d,.]*\d": "MONEY",
    r"\b\d[\d.]* ?(s|m(in)?( ?\d+ ?s)?)\b": "TIME",
    r"[<>]?\d[\d,.]*%": "SHARE",
    r"\b\d{4}-\d\d(?= )|\d\d:\d\d:\d\d": "WHEN",
    r"─+": "─",
    r"(?<=MONEY )(new|\d+/\d+)": "RECORD",
    r"Wrote \S*/tutorial/": "Wrote ",
    r"AGENT (is best: .*?|and AGENT cost you the same .*?)\.(?= )": "WHY",
    r"agreed MONEY (for a result within \w+|at most, falling with time; MONEY expected)": "AGREED",
    r"going direct \((restated from the measured run|a forecast: not measured)[^)]*\)": "DIRECT",
    r"(MONEY (saved|lost) \(SHARE( dearer)?\)|nothing saved), TIME (slower|sooner)": "SAVING",
}
"""What differs from run to run. Every other word and number, and so every row, must be as shown."""


def shape(text):
    text = " ".join(text.split())
    for pattern, name in VARYING.items():
        text = re.sub(pattern, name, text)
    return text


def shows(shown, printed):
    """Whether a page's block is this output, where a line of `...` stands for any lines."""
    parts = (shape(part) for part in re.split(r"^\.\.\.$", shown, flags=re.M))
    pattern = ".*".join(re.escape(f" {part} ") if part else "" for part in parts)
    return re.fullmatch(pattern, f" {shape(printed)} ") is not None


def steps(page):
    """Each block of commands, with the output that the page shows for it, if any."""
    blocks = re.findall(r"^```(sh|text)\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)
    for (language, text), (following, output) in pairwise([*blocks, ("", "")]):
        if language == "sh":
            commands = re.sub(r"^(make|source) .*\n", "", text, flags=re.M)
            yield commands, output if following == "text" else "..."


class Reader:
    """A shell beside the examples, with a new home. It stays in the folder that it goes to."""

    def __init__(self, folder):
        shutil.copytree(ROOT / "examples", folder / "examples")
        self.home, self._where = folder / "home", folder / "where"
        self._where.write_text(str(folder))

    def types(self, commands):
        return subprocess.run(
            ["bash", "-euo", "pipefail", "-c", f'{commands}printf %s "$PWD" > "$0"', self._where],
            cwd=self._where.read_text(),
            env=environment(TENDER_HOME=self.home),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )

    def follows(self, commands):
        """On a crowded machine, an agent may note a run only after its consumer asks again."""

        def answered():
            ran = self.types(commands)
            too_soon = "--guarantee" in commands and ran.returncode == NoAcceptableQuote.exit_status
            return None if too_soon else ran

        ran = answered() or eventually(answered, 60)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout


@pytest.fixture
def reader(tmp_path):
    reader = Reader(tmp_path)
    yield reader
    stop(Home(reader.home))


@pytest.mark.timeout(600)
def test_the_readme_and_the_tutorial_print_what_they_show(reader, tmp_path):
    for commands, shown in (*steps("README.md"), *steps("docs/tutorial.md")):
        printed = reader.follows(commands)
        assert shows(shown, printed), f"{commands}\nprinted\n{printed}\nand not\n{shown}"
    assert (tmp_path / "tutorial/tender-results/revenue.csv").exists()


@pytest.mark.parametrize(
    ("shown", "is_true"),
    [
        ("north 42.0\n...\ncharged $0.5 after 2s\n", True),
        ("...\nsouth 7\n...\n", True),
        ("north 42.5\n...\n", False),
        ("north 42\n...\n", False),
        ("north 42.0\ncharged $0.5 after 2s\n", False),
        ("...\nbilled $0.5 after 2s\n", False),
        ("...\nsouth 7\n...\nnorth 42.0\n...\n", False),
    ],
)
def test_only_what_varies_may_differ_from_the_page(shown, is_true):
    assert shows(shown, "north  42.0\nsouth  7\ncharged $0.01 after 0.3s\n") == is_true
