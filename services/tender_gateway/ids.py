"""A tender, its quotes and its one contract share a random stem: `t-X`, `q-X-N`, `c-X`."""

from __future__ import annotations

import re

from tender.errors import Action, Message, NotFound, Remedy

_STEM = "[0-9a-f]{20}"


def quote_id(tender_id: str, bidder: int) -> str:
    return f"q{tender_id[1:]}-{bidder}"


def contract_of_quote(quote: str) -> str:
    match = re.fullmatch(f"q-({_STEM})-[0-9]{{1,6}}", quote)
    if match is None:
        raise NotFound(Message(f"{quote[:64]!r} is not a quote's id.", Remedy(Action.FIND_QUOTE)))
    return f"c-{match[1]}"


def tender_of_contract(contract: str) -> str:
    return f"t{contract[1:]}"


def checked_contract(contract: str) -> str:
    if not re.fullmatch(f"c-{_STEM}", contract):
        raise NotFound(
            Message(f"{contract[:64]!r} is not a contract's id.", Remedy(Action.LIST_JOBS))
        )
    return contract
