"""Sending the messages that are due, at least once each, from any number of processes."""

import json
import logging
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.config import Config
from linecause.service.basis.context import Context
from linecause.service.basis.database import locked, shared_now
from linecause.service.webhooks.destinations import refusal
from linecause.service.webhooks.models import Delivery, Webhook
from linecause.service.webhooks.schemas import Attempt
from linecause.service.webhooks.sender import Message, Outcome, send_all

MAX_ATTEMPTS = 12
_BACK_OFF_FACTOR = 3
_LONGEST_WAIT = timedelta(days=1)
_BATCH = 100
_UNANSWERED = Outcome(None, "No answer has been recorded.")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Claim:
    message: Message
    attempt: int


def deliver_due(context: Context) -> None:
    """No transaction is open while a receiver is waited for."""
    with context.database.read() as session:
        if not session.scalar(sa.select(sa.exists().where(_is_due(session)))):
            return
    with context.database.write() as session:
        claims = _claim(context.config, session)
    outcomes = send_all([claim.message for claim in claims], context.config.webhook_timeout_seconds)
    for claim, outcome in zip(claims, outcomes, strict=True):
        with context.database.write() as session:
            # The webhook may have been deleted meanwhile.
            if delivery := locked(session, Delivery, claim.message.id):
                _record(context.config, delivery, claim.attempt, outcome, shared_now(session))


def back_off(config: Config, attempts: int) -> timedelta:
    """The wait after this many failed attempts."""
    seconds = config.webhook_retry_seconds * _BACK_OFF_FACTOR ** (attempts - 1)
    return min(timedelta(seconds=seconds), _LONGEST_WAIT)


def _is_due(session: Session) -> sa.ColumnElement[bool]:
    return Delivery.next_attempt_at <= shared_now(session)


def _claim(config: Config, session: Session) -> list[_Claim]:
    due = session.execute(
        sa.select(Delivery, Webhook)
        .join(Webhook)
        .where(_is_due(session))
        .order_by(Delivery.next_attempt_at)
        .limit(_BATCH)
        .with_for_update(of=Delivery, skip_locked=True)
    ).all()
    moment = shared_now(session)
    lease = timedelta(seconds=config.webhook_timeout_seconds + config.lease_seconds)
    claims = []
    for delivery, webhook in due:
        attempt = len(delivery.attempts)
        # Logged before it is made, so that an attempt cut short by a crash shows too.
        delivery.attempts = [*delivery.attempts, _entry(moment, _UNANSWERED)]
        delivery.next_attempt_at = moment + lease
        # The operator may have taken the host off the list since the webhook was made.
        if reason := refusal(webhook.url, config.webhook_hosts):
            _record(config, delivery, attempt, Outcome(None, reason), moment)
        else:
            body = json.dumps(delivery.payload, separators=(",", ":"), sort_keys=True)
            claims.append(_Claim(Message(delivery.id, webhook.url, webhook.secret, body), attempt))
    return claims


def _record(
    config: Config, delivery: Delivery, attempt: int, outcome: Outcome, moment: datetime
) -> None:
    attempts = list(delivery.attempts)
    attempts[attempt] = _entry(Attempt.model_validate(attempts[attempt]).at, outcome)
    delivery.attempts = attempts
    if outcome.error is None:
        delivery.status, delivery.next_attempt_at = "delivered", None
        return
    # By id and not by URL, which may hold a token.
    log.warning("Message %s to %s: %s", delivery.id, delivery.webhook_id, outcome.error)
    if delivery.status != "pending" or attempt + 1 < len(attempts):
        return  # Another process took over when this one overran its lease.
    if len(attempts) >= MAX_ATTEMPTS:
        delivery.status, delivery.next_attempt_at = "failed", None
    else:
        delivery.next_attempt_at = moment + back_off(config, len(attempts))


def _entry(at: datetime, outcome: Outcome) -> dict[str, Any]:
    attempt = Attempt(at=at, status_code=outcome.status_code, error=outcome.error)
    return attempt.model_dump(mode="json")
