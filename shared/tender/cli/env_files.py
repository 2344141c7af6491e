"""Settings with fresh secrets for services that run apart, as files for `--env-file` or Compose."""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tender.embedded.processes import as_environment
from tender.errors import BadInput
from tender.runtime.keys import key_sha256, new_key, write_private

Variables = dict[str, str]
_Settings = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Party:
    """The variables of one party's services, and the key that its operator calls them with."""

    variables: Variables
    operator_key: str


def market_party(settings: _Settings) -> Party:
    """A gateway and settlement that know each other. `settings` is by service."""
    between, operator = new_key(), new_key()
    made: _Settings = {
        "gateway": {
            "settlement_key": between,
            "secret": new_key(),
            "operator_key_hashes": [key_sha256(operator)],
        },
        "settlement": {"gateway_key_hashes": [key_sha256(between)]},
    }
    return Party(_variables(made, settings), operator)


def agent_party(api_key: str, settings: _Settings) -> Party:
    """An agent, its estimator and its executor. The market sees `api_key`, so it opens no books."""
    estimator, executor, operator = new_key(), new_key(), new_key()
    made: _Settings = {
        "agent": {
            "api_key": api_key,
            "operator_key_hashes": [key_sha256(operator)],
            "signing_key": secrets.token_hex(32),
            "estimator_key": estimator,
            "executor_key": executor,
        },
        "estimator": {"agent_key_hashes": [key_sha256(estimator)]},
        "executor": {"agent_key_hashes": [key_sha256(executor)]},
    }
    return Party(_variables(made, settings), operator)


def compose_files(agents: list[str]) -> dict[str, Variables]:
    """The secrets that docker-compose.yml reads, by file name."""
    files: dict[str, Variables] = {}

    def database(party: str, *services: str) -> _Settings:
        password = secrets.token_hex(24)
        files[f"{party}-db.env"] = {"POSTGRES_PASSWORD": password}
        url = f"postgresql://postgres:{password}@{party}-db:5432/postgres"
        return {service: {"database_url": url} for service in services}

    market = market_party(database("market", "gateway", "settlement"))
    files["market.env"] = market.variables
    files["operator.env"] = {"TENDER_API_KEY": market.operator_key}
    for name in agents:
        api_key = new_key()
        party = agent_party(api_key, database(name, "agent", "estimator", "executor"))
        files[f"{name}.env"] = party.variables
        files[f"{name}-operator.env"] = {"TENDER_OPERATOR_KEY": party.operator_key}
        files["operator.env"][f"{name.upper()}_KEY_SHA256"] = key_sha256(api_key)
    return files


def write_env_files(folder: Path, files: Mapping[str, Variables]) -> list[Path]:
    """Write all of them, or none if any is there: its secrets may be the only copy."""
    texts = {folder / name: _text(variables) for name, variables in files.items()}
    for path in texts:
        if path.exists():
            raise BadInput(f"{path} is already there. Move it away to start again with new keys.")
    for path, text in texts.items():
        write_private(path, text)
    return list(texts)


def _variables(made: _Settings, given: _Settings) -> Variables:
    variables: Variables = {}
    for service, secret in made.items():
        variables |= as_environment(service, {**given.get(service, {}), **secret})
    return variables


def _text(variables: Variables) -> str:
    # Single quotes are literal to python-dotenv, Compose and the shell alike.
    for name, value in variables.items():
        if any(character in value for character in "'\\\n"):
            raise BadInput(f"{name} cannot hold a single quote, a backslash or a line break.")
    return "".join(f"{name}='{value}'\n" for name, value in variables.items())
