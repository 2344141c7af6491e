"""Finds an executor's AWS settings for a command, where the executor itself would find them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from tender.embedded.home import Home
from tender.embedded.market_toml import MarketToml
from tender.errors import BadInput, did_you_mean
from tender.runtime.settings import load_env_file
from tender_executor.providers.aws.catalogue import first_problem
from tender_executor.providers.aws.settings import AwsSettings


class Configured(BaseSettings):
    """The two of the executor's settings that concern AWS."""

    model_config = SettingsConfigDict(
        env_prefix="TENDER_EXECUTOR_", env_nested_delimiter="__", env_ignore_empty=True
    )

    aws: AwsSettings | None = None
    store: str = ""

    @classmethod
    def find(cls, agent: str | None, env_file: Path | None) -> Configured:
        """From the environment, under those of one agent in the home's `market.toml`."""
        load_env_file(env_file)
        try:
            return cls(**(_of_agent(agent) if agent else {}))
        except ValidationError as error:
            if error.errors()[0]["loc"] == ("aws",) and error.errors()[0]["type"] == "model_type":
                raise BadInput("TENDER_EXECUTOR_AWS must be a JSON object.") from error
            raise BadInput(f"The executor's settings: {first_problem(error)}") from error

    @property
    def account(self) -> AwsSettings:
        if self.aws is None:
            raise BadInput(
                "AWS is not configured. Set TENDER_EXECUTOR_AWS, or give --env-file or --agent."
            )
        return self.aws

    @property
    def bucket(self) -> str:
        if not self.store.startswith("s3://"):
            raise BadInput("With `aws`, the executor's `store` must be s3://BUCKET/PREFIX.")
        return self.store


def _of_agent(name: str) -> dict[str, Any]:
    path = Home.locate().path / "market.toml"
    agents = MarketToml.read(path).agents
    if name not in agents:
        raise BadInput(f"{path} has no agent '{name}'.{did_you_mean(name, agents)}")
    return {key: value for key, value in agents[name].executor.items() if key in ("aws", "store")}
