"""What a home's market is made of: the defaults, or what `market.toml` in the home says."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from tender.errors import BadInput
from tender.money import parse_money
from tender.runtime.keys import MEMBER_NAME


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Deployment(_Strict):
    """Settings for one agent's three services, beside the addresses, keys and paths it is given."""

    agent: dict[str, Any] = {}
    estimator: dict[str, Any] = {}
    executor: dict[str, Any] = {}


def _default_agents() -> dict[str, Deployment]:
    from tender.embedded.default_agents import default_agents

    return {name: Deployment(**settings) for name, settings in default_agents().items()}


class MarketToml(_Strict):
    """A whole market."""

    gateway: dict[str, Any] = {}
    settlement: dict[str, Any] = {}
    agents: dict[Annotated[str, StringConstraints(pattern=f"^{MEMBER_NAME}$")], Deployment] = Field(
        default_factory=_default_agents
    )
    play_money: str = "$100"
    """The credit that a new home starts with."""
    agent_play_money: str | None = None
    """What each agent is given once, to stake. Unset is $100, or none if `play_money` is none."""
    idle_seconds: float = Field(default=60, gt=0)
    """How long a market that a command started outlives its last use."""

    @property
    def agent_play_nanos(self) -> int:
        if self.agent_play_money is None:
            return parse_money("$100") if parse_money(self.play_money) else 0
        return parse_money(self.agent_play_money)

    @property
    def agent_defaults(self) -> dict[str, Any]:
        """In a market with no play money, an agent stakes nothing unless its operator says so."""
        plays = parse_money(self.play_money) or self.agent_play_nanos
        return {"max_guarantee": "$1"} if plays else {}

    @classmethod
    def read(cls, path: Path) -> MarketToml:
        """Read the file, or give the defaults where there is none."""
        try:
            return cls(**tomllib.loads(path.read_text("utf-8-sig"))) if path.exists() else cls()
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise BadInput(f"{path}: {error}") from error
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"]))
            raise BadInput(f"{path}: {where}: {problem['msg']}.") from error
