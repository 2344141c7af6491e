"""What the gateway derives from its one secret, so that it stores no key in the clear."""

from __future__ import annotations

import base64
import hmac

from tender.errors import NotFound


class GatewaySecret:
    def __init__(self, secret: str) -> None:
        self._secret = secret.encode()

    def key_for_calling(self, agent: str) -> str:
        """A key that only this agent accepts: knowing it opens no other agent's door."""
        return f"tender_{self._mac('agent key', agent)}"

    def scope(self, agent: str, consumer: str) -> str:
        """A consumer's name for one agent. Two agents cannot match theirs up."""
        return hmac.digest(self._secret, f"scope\0{agent}\0{consumer}".encode(), "sha256").hex()[
            :32
        ]

    def lot(self, contract_id: str) -> float:
        """A number from 0 up to 1 that no agent can foresee, and that every replica agrees on."""
        digest = hmac.digest(self._secret, f"lot\0{contract_id}".encode(), "sha256")
        return int.from_bytes(digest[:6]) / 2**48

    def link(self, consumer: str, object_key: str, expire_us: int) -> str:
        """A token that lets one consumer read one object for a while."""
        claim = f"{expire_us}:{object_key}"
        return f"{self._mac('link', consumer, claim)}:{claim}"

    def open_link(self, consumer: str, token: str, now_us: int) -> str:
        """The object that a token leads to."""
        mac, _, claim = token.partition(":")
        if not hmac.compare_digest(mac.encode(), self._mac("link", consumer, claim).encode()):
            raise NotFound("That link is not one of yours.")
        expire_us, _, object_key = claim.partition(":")
        if int(expire_us) <= now_us:
            raise NotFound("That link has expired. Ask for a new one.")
        return object_key

    def _mac(self, *parts: str) -> str:
        digest = hmac.digest(self._secret, "\0".join(parts).encode(), "sha256")
        return base64.urlsafe_b64encode(digest).decode().rstrip("=")
