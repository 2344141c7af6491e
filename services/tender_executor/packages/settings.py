"""The executor's `packages` settings: where a job's requirements may come from."""

from __future__ import annotations

from pathlib import Path

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

from tender.runtime.settings import Size


class PackageSettings(BaseModel):
    """With none of `index`, `wheels` and `own_index`, a job with requirements is declined."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    index: SecretStr | None = Field(
        default=None,
        description="The index to install from, such as `https://packages.example.com/simple`. "
        "It may hold a password.",
    )
    wheels: Path | None = Field(
        default=None, description="A folder of wheels to install from, alone or beside `index`."
    )
    own_index: bool = Field(
        default=False,
        description="Without those two, install from where this user's uv or pip does. It is on "
        "for the local market's three default agents.",
    )
    folder: Path | None = Field(
        default=None,
        description="Where installed packages are kept; by default in `work_dir`. The server and "
        "its workers should share it, and other executors may.",
    )
    cache_size: Size = Field(
        default=10 * 2**30, description="The most that is kept there, and that one job may install."
    )

    @field_validator("index")
    @classmethod
    def _a_url(cls, index: SecretStr | None) -> SecretStr | None:
        if index and not index.get_secret_value().startswith(("https://", "http://", "file://")):
            raise ValueError("it must be a URL; a folder of wheels goes in `wheels`")
        return index
