"""Who uses each command, for `tender --help`. The summaries are here so that it imports none."""

from __future__ import annotations

GROUPS: dict[str, dict[str, str]] = {
    "For consumers, who buy results": {
        "demo": "Take three sample queries from quotes to an invoice.",
        "run": "Get quotes, accept the best, and write the results.",
        "quote": "Get quotes for a job, and buy nothing.",
        "accept": "Take one particular quote, and write the results.",
        "jobs": "List your contracts.",
        "status": "Show where a contract stands, and its invoice.",
        "logs": "Print a contract's log.",
        "fetch": "Wait for a contract, and write its results.",
        "cancel": "Stop a contract.",
        "dispute": "Have a referee check a result.",
        "disputes": "List disputes, or show one with its evidence.",
        "balance": "Show what you can spend.",
        "statement": "List every movement of your money.",
        "report": "Add up charges and failures by month and label.",
        "agents": "List the market's agents and their records.",
        "preferences": "Work out what time is worth to you.",
        "schema": "Print the JSON Schema of job files.",
        "up": "Run the local market with its web console.",
        "down": "Stop the local market.",
    },
    "For operators, who run agents": {
        "operator": "See an agent's quotes, books, machines and estimator.",
        "host": "Sell any Linux machine through an agent.",
        "aws": "Check, price and watch an agent's AWS account.",
    },
    "For a market's admin": {
        "admin": "Manage members, keys, credit and verdicts.",
        "audit": "Check the ledger against the contracts.",
        "console": "Serve the web console in front of a gateway.",
    },
    "For admins and operators, to deploy services": {
        "init": "Write the settings and keys of a market or an agent.",
        "serve": "Run one service.",
        "worker": "Run a Celery worker for an agent or an executor.",
        "health": "Exit 0 if a service can do its work.",
    },
    "For planning and research, with no market": {
        "replay": "Cost a log of jobs through an agent, and going direct.",
        "plan": "Pick a machine for each task of a workflow.",
        "predict": "Predict run times from past runs.",
        "price": "Find the most profitable configuration and prices.",
        "simulate": "Simulate a market, or repeat the paper's experiments.",
    },
}
OTHERS = "From other packages"
"""The heading for commands that come from entry points and have no group."""
