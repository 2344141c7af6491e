"""Runs command lines, and gives each one's exit status and JSON.

A word such as `{run[contract_id]}` is filled from what an earlier line, `run`, printed.
"""

import io
import json
import os
import shlex
import sys
from contextlib import redirect_stdout

from tender.cli.main import run

given = json.load(sys.stdin)
os.chdir(given["folder"])
statuses, printed = {}, {}
for name, line in given["lines"].items():
    with redirect_stdout(io.StringIO()) as out:
        statuses[name] = run([*(word.format(**printed) for word in shlex.split(line)), "--json"])
    printed[name] = json.loads(out.getvalue())
json.dump({"statuses": statuses, "printed": printed}, sys.stdout)
