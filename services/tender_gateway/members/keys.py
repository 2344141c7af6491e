"""Consumers, agents and admins, and their keys."""

from __future__ import annotations

import re

import sqlalchemy as sa

from tender.errors import Action, BadInput, IdReused, Message, NotFound, Remedy
from tender.runtime.database import NOW_US, Database
from tender.runtime.keys import MEMBER_NAME, SHA256, Caller, Role
from tender.v1 import contract_pb2, gateway_admin_pb2, ledger_pb2
from tender.wire.accounts import MARKET_ACCOUNT
from tender.wire.pages import page_size
from tender.wire.text import checked_text
from tender.wire.times import timestamp
from tender_gateway.schema import agents, keys, members

WIRE_ROLES = {
    Role.CONSUMER: contract_pb2.ROLE_CONSUMER,
    Role.AGENT: contract_pb2.ROLE_AGENT,
    Role.OPERATOR: contract_pb2.ROLE_OPERATOR,
}
_KEY_ID_DIGITS = 12
_OWNER = (
    sa.select(members)
    .join(keys)
    .where(keys.c.sha256 == sa.bindparam("sha256"), keys.c.revoked_us.is_(None))
)


class Members:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str, wire_role: contract_pb2.Role.ValueType, sha256: str) -> str:
        """Give the id of the member's first key, if any. That key tells a repeat from a clash."""
        role = next((role for role, wire in WIRE_ROLES.items() if wire == wire_role), None)
        if role is None:
            raise BadInput("A member's role is consumer, agent or operator.")
        _check_name(name)
        with self._database.transaction() as connection:
            member = self._database.insert(members).values(name=name, role=role.value)
            made = connection.scalar(member.on_conflict_do_nothing().returning(members.c.name))
            if (existing := _role_of(connection, name)) is not role:
                raise IdReused(f"The name '{name}' is taken, with the role {existing.value}.")
            if sha256 and not made and not _has_had(connection, name, sha256):
                raise IdReused(
                    Message(f"The name '{name}' is taken.", Remedy(Action.ISSUE_KEY, role.value))
                )
            if role is Role.AGENT:
                agent = self._database.insert(agents).values(name=name)
                connection.execute(agent.on_conflict_do_nothing())
            return self._add_key(connection, name, sha256) if sha256 else ""

    def require(self, name: str, *roles: Role) -> None:
        """Refuse a name that is nobody's, or somebody's with another role."""
        with self._database.reading() as connection:
            role = _role_of(connection, name)
        if role not in roles:
            wanted = " or ".join(each.value for each in roles)
            raise BadInput(f"'{name}' has the role {role.value}, and this needs {wanted}.")

    def require_account(self, name: str) -> None:
        if name != MARKET_ACCOUNT:
            self.require(name, Role.CONSUMER, Role.AGENT)

    def issue_key(self, member: str, sha256: str) -> str:
        """Accept a key from now on, and give its id."""
        with self._database.transaction() as connection:
            _role_of(connection, member)
            return self._add_key(connection, member, sha256)

    def _add_key(self, connection: sa.Connection, member: str, sha256: str) -> str:
        key_id = _checked_hash(sha256)[:_KEY_ID_DIGITS]
        new = {"key_id": key_id, "sha256": sha256, "member": member, "created_us": NOW_US}
        connection.execute(self._database.insert(keys).values(new).on_conflict_do_nothing())
        stored = connection.execute(keys.select().where(keys.c.key_id == key_id)).one()
        if (stored.member, stored.sha256) != (member, sha256):
            raise IdReused("That key has been issued before. Make a new one.")
        if stored.revoked_us is not None:
            raise IdReused("That key has been revoked. Make a new one.")
        return key_id

    def revoke_key(self, key_id: str) -> None:
        """An agent must then register again, with another key, before it sees any more tenders."""
        revoke = keys.update().where(keys.c.key_id == checked_text("key_id", key_id, 64))
        revoke = revoke.values(revoked_us=sa.func.coalesce(keys.c.revoked_us, NOW_US))
        with self._database.transaction() as connection:
            owner = connection.scalar(revoke.returning(keys.c.member))
            if owner is None:
                raise NotFound(f"No key has the id '{key_id}'.")
            connection.execute(
                agents.update().where(agents.c.name == owner).values(registration=None)
            )

    def owner_of(self, sha256: str) -> Caller | None:
        with self._database.reading() as connection:
            row = connection.execute(_OWNER, {"sha256": sha256}).first()
        return Caller(row.name, Role(row.role)) if row else None

    def page(self, page: ledger_pb2.Page) -> tuple[list[gateway_admin_pb2.Member], str]:
        """Members in name order, and the token of the next page."""
        size, after = page_size(page), checked_text("page.token", page.token, 100)
        query = members.select().where(members.c.name > after).order_by(members.c.name).limit(size)
        with self._database.reading() as connection:
            listed = {
                row.name: gateway_admin_pb2.Member(name=row.name, role=WIRE_ROLES[Role(row.role)])
                for row in connection.execute(query)
            }
            theirs = keys.select().where(keys.c.member.in_(listed)).order_by(keys.c.created_us)
            for row in connection.execute(theirs):
                listed[row.member].keys.add(
                    key_id=row.key_id,
                    create_time=timestamp(row.created_us),
                    revoke_time=timestamp(row.revoked_us),
                )
        return list(listed.values()), list(listed)[-1] if len(listed) == size else ""


def _check_name(name: str) -> None:
    if not re.fullmatch(MEMBER_NAME, name):
        raise BadInput(
            f"{name[:100]!r} is not a member's name: use up to 63 lower-case letters, digits, "
            "dots, hyphens or underscores, starting with a letter or digit."
        )


def _checked_hash(sha256: str) -> str:
    if not re.fullmatch(SHA256, sha256):
        raise BadInput("key_sha256 must be 64 lower-case hexadecimal digits.")
    return sha256


def _has_had(connection: sa.Connection, member: str, sha256: str) -> bool:
    theirs = keys.select().where(keys.c.member == member, keys.c.sha256 == _checked_hash(sha256))
    return connection.execute(theirs).first() is not None


def _role_of(connection: sa.Connection, name: str) -> Role:
    _check_name(name)
    role = connection.scalar(sa.select(members.c.role).where(members.c.name == name))
    if role is None:
        raise NotFound(f"The market has no member '{name}'.")
    return Role(role)
