import ast
import copy
import json
import pickle
import re

import pytest

from tender.console import messages
from tender.errors import Action, BadInput, LimitExceeded, Message, Place, Remedy
from tender.jobs.fields import blaming
from tests.support.reference import ROOT

TERMINAL = re.compile(r"\s\(?--[a-z]|`tender [a-z]")
OPTION = Remedy(Action.SET_TABLE_OPTION, "t", ("sheet=A or B", "header_row=0"), "If so")
MESSAGE = Message("It is {odd}.", OPTION, places=[Place("job.yaml"), Place("sql", 3)])


def test_the_terminal_and_the_console_word_one_message_each_in_their_way():
    assert str(BadInput(MESSAGE)) == (
        "job.yaml: sql, line 3: It is {odd}. If so: Set the table option sheet=A or B or "
        "header_row=0 (in a job file, or as --table-option t.sheet=A or B). 0 means no header."
    )
    assert messages.worded(MESSAGE) == "Line 3: It is {odd}."
    assert messages.choices(MESSAGE) == [
        ("sheet=A or B", "Use the sheet “A or B”"),
        ("header_row=0", "There is no header"),
    ]


@pytest.mark.parametrize("action", Action)
def test_both_word_every_action_and_the_console_names_no_flag(action):
    message = Message("Cause.", Remedy(action, "x", ("a=b",)))
    assert len(message) > len("Cause. ")
    assert not TERMINAL.search(messages.worded(message))
    assert "job file" not in messages.worded(message)


def test_a_users_text_that_looks_like_advice_is_left_alone():
    text = "sql: 'Set the table option a=b (in a job file, or as --table-option t.a=b).'"
    assert (messages.worded(text), messages.choices(text)) == (text, [])


def test_blaming_keeps_the_kind_and_the_remedies():
    with pytest.raises(LimitExceeded) as raised, blaming("outer"), blaming("inner"):
        raise LimitExceeded(Message("Too many.", OPTION))
    said = raised.value.message
    assert (said.cause, said.remedies) == ("Too many.", (OPTION,))
    assert said.places == (Place("outer"), Place("inner"))


@pytest.mark.parametrize(
    "carry",
    [
        copy.deepcopy,
        lambda message: pickle.loads(pickle.dumps(BadInput(message))).message,
        lambda message: Message.from_json(json.loads(json.dumps(message.to_json()))),
    ],
)
def test_the_parts_survive_copying_and_storing(carry):
    carried = carry(MESSAGE)
    assert (carried, vars(carried)) == (MESSAGE, vars(MESSAGE))


def test_code_behind_the_console_gives_no_advice_for_a_terminal_in_its_own_text():
    folders = [f"shared/tender/{name}" for name in ("sql", "tables", "jobs", "wire", "sdk")]
    folders += ["services/tender_gateway", "services/tender_settlement"]
    only_for_commands = {"shared/tender/sdk/operator.py", "shared/tender/jobs/json_schema.py"}
    others_flags = {"shared/tender/jobs/spark_arguments.py", "shared/tender/wire/requirements.py"}
    found = set()
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        if any(isinstance(text, str) and TERMINAL.search(text) for text in texts):
            found.add(path.relative_to(ROOT).as_posix())
    assert found == only_for_commands | others_flags
