"""The admitted agents: where they are, when they were last heard from, and how to call them."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import grpc
import sqlalchemy as sa

from tender.errors import BadInput, LimitExceeded, Unreachable
from tender.runtime.activity import Activity
from tender.runtime.channel import connect
from tender.runtime.database import MICROS, NOW_US, Database
from tender.runtime.health import check_health
from tender.runtime.keys import key_sha256
from tender.runtime.transport import Address
from tender.v1 import gateway_pb2
from tender.v1.agent_pb2_grpc import AgentServiceStub
from tender.v1.gateway_supply_pb2 import RegisterRequest
from tender.wire.text import checked_text, clipped_text
from tender.wire.times import timestamp
from tender_gateway.members.pulse import Outage
from tender_gateway.members.secret import GatewaySecret
from tender_gateway.members.standing import STANDINGS, Standing
from tender_gateway.schema import agents
from tender_gateway.settings import GatewaySettings

MAX_CALLS_PER_AGENT = 32
"""Further steps wait their turn, so that an agent that hangs cannot take every thread."""
CALL_SECONDS = 8.0
_PUBLIC_KEY_BYTES = 32
_MAX_REGIONS = 100
_HEALTH_SECONDS = 3.0
_ONE = STANDINGS.where(agents.c.name == sa.bindparam("name"))


@dataclass(frozen=True)
class Agent:
    """An admitted agent, as of one moment."""

    name: str
    registration: RegisterRequest | None
    last_seen_us: int | None
    silent_seconds: float
    unheard_seconds: float
    """The part of that silence since the market's latest outage."""
    online: bool
    trouble: str
    """Why it is not online, where more is known than that it is silent."""
    standing: Standing
    is_referee: bool

    def listing(self) -> gateway_pb2.AgentListing:
        told = self.registration or RegisterRequest()
        return gateway_pb2.AgentListing(
            name=self.name,
            description=told.description,
            regions=told.regions,
            public_key=told.public_key,
            record=self.standing.to_proto(),
            last_seen_time=timestamp(self.last_seen_us),
            online=self.online,
            trouble=self.trouble,
            referee=self.is_referee,
        )


class Registry:
    def __init__(
        self, settings: GatewaySettings, database: Database, secret: GatewaySecret
    ) -> None:
        self._settings = settings
        self._database = database
        self._secret = secret
        self._lines: dict[str, tuple[str, grpc.Channel, AgentServiceStub]] = {}
        self._lock = threading.Lock()
        self._calls = Activity()
        self._unfit: dict[str, tuple[int | None, str]] = {}
        """What this replica has found wrong with an agent, and when that was last heard from."""

    def register(self, name: str, request: RegisterRequest) -> str:
        """Note an agent's address and keys, and give the hash of the key that will call it."""
        request.DiscardUnknownFields()  # every tender reads what is stored here
        request.address = str(Address.parse(request.address))
        if len(request.public_key) != _PUBLIC_KEY_BYTES:
            raise BadInput("public_key must be the 32 raw bytes of an Ed25519 key.")
        if len(request.regions) > _MAX_REGIONS:
            raise LimitExceeded(f"An agent may name at most {_MAX_REGIONS} regions.")
        checked_text("description", request.description, 500)
        request.trouble = clipped_text(request.trouble, 500)
        for region in request.regions:
            checked_text("region", region, 100, required=True)
        update = agents.update().where(agents.c.name == name)
        with self._database.transaction(durable=False) as connection:
            connection.execute(
                update.values(registration=request.SerializeToString(), last_seen_us=NOW_US)
            )
        return key_sha256(self._secret.key_for_calling(name))

    def everyone(self, connection: sa.Connection, consumer: str = "") -> list[Agent]:
        """In name order, which also breaks ties between quotes. Records are the consumer's."""
        rows = connection.execute(STANDINGS, {"consumer": consumer}).mappings()
        return sorted(map(self._agent, rows), key=lambda agent: agent.name)

    def get(self, name: str) -> Agent:
        with self._database.reading() as connection:
            found = connection.execute(_ONE, {"name": name, "consumer": ""})
            return self._agent(found.mappings().one())

    def stub(self, agent: Agent) -> AgentServiceStub:
        """A connection to the agent's present address."""
        return self._line(agent)[2]

    @contextmanager
    def calling(self, name: str) -> Iterator[Agent]:
        """A turn to call an agent about a contract."""
        with self._calls.of(name, MAX_CALLS_PER_AGENT):
            yield self.get(name)

    def examine(self, agent: Agent) -> None:
        """Raise if the agent fails a health check. It is then not asked until it next registers."""
        try:
            check_health(self._line(agent)[1], _HEALTH_SECONDS)
        except Unreachable as error:
            self._unfit[agent.name] = self.get(agent.name).last_seen_us, str(error)
            raise

    def _line(self, agent: Agent) -> tuple[str, grpc.Channel, AgentServiceStub]:
        if agent.registration is None:
            raise Unreachable("The agent has not registered.")
        address = agent.registration.address
        with self._lock:
            line = self._lines.get(agent.name)
            if line is None or line[0] != address:
                # The old channel closes by itself, once the calls that are using it have ended.
                key = self._secret.key_for_calling(agent.name)
                channel = connect(address, key, self._settings.transport, peer="The agent")
                line = self._lines[agent.name] = address, channel, AgentServiceStub(channel)
        return line

    def close(self) -> None:
        for _, channel, _ in list(self._lines.values()):
            channel.close()

    def _agent(self, row: sa.RowMapping) -> Agent:
        told = row["registration"]
        outage, seen_us = Outage.of(row), row["last_seen_us"] or 0
        unheard = (row["now_us"] - max(seen_us, outage.end_us)) / MICROS
        longest_silence = max(unheard, (outage.start_us - seen_us) / MICROS)
        registration = None if told is None else RegisterRequest.FromString(told)
        heard = longest_silence < self._settings.agent_silence_seconds
        trouble = registration.trouble if registration and heard else ""
        if (unfit := self._unfit.get(row["name"])) and unfit[0] == row["last_seen_us"] and heard:
            trouble = trouble or unfit[1]
        return Agent(
            name=row["name"],
            registration=registration,
            last_seen_us=row["last_seen_us"],
            silent_seconds=(row["now_us"] - seen_us) / MICROS,
            unheard_seconds=unheard,
            online=told is not None and heard and not trouble,
            trouble=trouble,
            standing=Standing.of(row),
            is_referee=row["name"] in self._settings.referees,
        )
