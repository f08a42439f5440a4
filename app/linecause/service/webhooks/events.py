"""Writing messages in the transaction of what they report, so that none is lost or invented."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import new_id, shared_now
from linecause.service.fits.models import Fit
from linecause.service.fits.schemas import FitSummary
from linecause.service.webhooks.models import Delivery, EventType, Webhook
from linecause.service.webhooks.schemas import Payload, Subscription

_FIT_EVENTS: dict[str, EventType] = {
    "succeeded": "fit.succeeded",
    "failed": "fit.failed",
    "cancelled": "fit.cancelled",
}


def announce_fit(context: Context, session: Session, fit: Fit) -> None:
    summary = FitSummary.model_validate(fit).model_dump(mode="json")
    announce(session, _FIT_EVENTS[fit.status], summary)


def announce(session: Session, event: Subscription, data: dict[str, Any]) -> None:
    # FOR KEY SHARE: a webhook deleted just now must not fail the transaction that reports.
    webhooks = session.scalars(sa.select(Webhook).with_for_update(read=True, key_share=True)).all()
    for webhook in webhooks:
        if event in webhook.events:
            queue_message(session, webhook, event, data)


def queue_message(session: Session, webhook: Webhook, event: str, data: dict[str, Any]) -> Delivery:
    moment = shared_now(session)
    delivery = Delivery(
        id=new_id("msg"),
        webhook_id=webhook.id,
        payload=Payload(type=event, timestamp=moment, data=data).model_dump(mode="json"),
        status="pending",
        attempts=[],
        next_attempt_at=moment,
        created_at=moment,
    )
    session.add(delivery)
    return delivery
