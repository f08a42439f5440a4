"""Signing messages and posting them, as Standard Webhooks lays down."""

import asyncio
import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

import httpx
from standardwebhooks import Webhook as Signer


@dataclass(frozen=True)
class Message:
    id: str
    """The same on every attempt, so that a receiver can drop repeats."""
    url: str = field(repr=False)
    secret: str = field(repr=False)
    body: str


@dataclass(frozen=True)
class Outcome:
    status_code: int | None
    error: str | None
    """None when the receiver accepted the message."""


def send_all(messages: Sequence[Message], timeout: float) -> list[Outcome]:
    """Post the messages side by side; none takes longer than `timeout` seconds in all."""

    async def send() -> list[Outcome]:
        # A redirect or a proxy from the environment would lead to a host that is not listed.
        async with httpx.AsyncClient(
            follow_redirects=False, trust_env=False, verify=_system_trust(), timeout=None
        ) as client:
            return await asyncio.gather(*(_post(client, each, timeout) for each in messages))

    return asyncio.run(send())


@cache
def _system_trust() -> ssl.SSLContext:
    """Plants sign their own certificates: trust the system's store, or SSL_CERT_FILE."""
    return ssl.create_default_context()


async def _post(client: httpx.AsyncClient, message: Message, timeout: float) -> Outcome:
    now = datetime.now(UTC)
    headers = {
        "content-type": "application/json",
        "user-agent": "linecause",
        "webhook-id": message.id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Signer(message.secret).sign(message.id, now, message.body),
    }
    try:
        # Streamed and left unread: only the status matters, and the body could be endless.
        async with (
            asyncio.timeout(timeout),
            client.stream("POST", message.url, content=message.body, headers=headers) as reply,
        ):
            status = reply.status_code
    except TimeoutError:
        return Outcome(None, f"The receiver did not answer within {timeout:g} s.")
    except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
        return Outcome(None, f"The request failed: {str(error) or type(error).__name__}")
    if httpx.codes.is_success(status):
        return Outcome(status, None)
    note = ", and redirects are not followed" if httpx.codes.is_redirect(status) else ""
    return Outcome(status, f"The receiver answered {status}{note}.")
