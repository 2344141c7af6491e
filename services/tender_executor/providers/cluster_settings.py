"""The executor's `cluster` settings: the operator's own Spark cluster."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tender.money import parse_money
from tender.runtime.settings import Size

LEAST_SQL_SIZE = "SQL on less data is not translated if another machine in the region can run it."


class ClusterSettings(BaseModel):
    """A standalone cluster whose nodes see `work_dir` at the same path, as the same user."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    master: str = Field(pattern=r"^spark://\S+:\d+$", description="`spark://HOST:PORT`.")
    nodes: int = Field(ge=1, le=10_000, description="How many workers it has.")
    cores: int = Field(ge=1, description="Each worker's cores.")
    memory: Size = Field(ge=2**30, description="Each worker's memory, such as `64GiB`.")
    rate: str = Field(description="What an hour of one worker costs the agent, such as `$0.80`.")
    sizes: tuple[Annotated[int, Field(ge=1)], ...] = Field(
        (), description="How many workers a step can get. By default 2, 4, 8... and all."
    )
    driver_memory: Size = Field(
        4 * 2**30, ge=2**30, description="What each step's driver may take on this host."
    )
    least_sql_size: Size = Field(2**30, description=LEAST_SQL_SIZE)
    allow_scripts: bool = Field(
        False, description="Run strangers' PySpark scripts, unconfined, here and on the workers."
    )
    conf: dict[str, str] = Field(
        default_factory=dict, description="More of Spark's settings, such as `spark.driver.host`."
    )
    hardware: str = Field("cluster", description="The name under which run history is kept.")
    region: str = Field("local", description="The region that it counts as being in.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if parse_money(self.rate) == 0:
            raise ValueError("a worker's rate must be above zero")
        if max(self.sizes, default=0) > self.nodes:
            raise ValueError(f"a size of {max(self.sizes)} is more than the {self.nodes} `nodes`")
        return self
