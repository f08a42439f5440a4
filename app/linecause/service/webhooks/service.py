"""Webhooks and their delivery logs."""

import sqlalchemy as sa
from sqlalchemy.orm import Session

from linecause.service.basis.context import Context
from linecause.service.basis.database import find, new_id, now, shared_now
from linecause.service.basis.problems import Problem
from linecause.service.basis.schemas import Page, Paging, read_page
from linecause.service.keys.secrets import new_signing_secret
from linecause.service.webhooks.destinations import refusal
from linecause.service.webhooks.events import queue_message
from linecause.service.webhooks.models import Delivery, Webhook
from linecause.service.webhooks.schemas import DeliveryFilter, WebhookRequest


def create_webhook(context: Context, session: Session, request: WebhookRequest) -> Webhook:
    if reason := refusal(request.url, context.config.webhook_hosts):
        raise Problem(422, "webhook_url_not_allowed", reason)
    webhook = Webhook(
        id=new_id("wh"),
        url=request.url,
        events=list(dict.fromkeys(request.events)),
        secret=new_signing_secret(),
        created_at=now(),
    )
    session.add(webhook)
    return webhook


def get_webhook(session: Session, webhook_id: str) -> Webhook:
    return find(session, Webhook, webhook_id)


def list_webhooks(session: Session, paging: Paging) -> Page[Webhook]:
    return read_page(session, sa.select(Webhook), Webhook.id, paging)


def delete_webhook(session: Session, webhook_id: str) -> None:
    session.delete(find(session, Webhook, webhook_id, lock=True))


def ping(session: Session, webhook_id: str) -> Delivery:
    webhook = find(session, Webhook, webhook_id, lock=True)
    return queue_message(session, webhook, "ping", {"webhook_id": webhook.id})


def list_deliveries(session: Session, webhook_id: str, wanted: DeliveryFilter) -> Page[Delivery]:
    query = sa.select(Delivery).filter_by(webhook_id=get_webhook(session, webhook_id).id)
    if wanted.status is not None:
        query = query.filter_by(status=wanted.status)
    return read_page(session, query, Delivery.id, wanted)


def retry_delivery(session: Session, webhook_id: str, delivery_id: str) -> Delivery:
    webhook = get_webhook(session, webhook_id)
    delivery = find(session, Delivery, delivery_id, lock=True)
    if delivery.webhook_id != webhook.id:
        raise Problem(
            404, "delivery_not_found", f"Webhook {webhook.id} has no delivery {delivery.id}."
        )
    delivery.status, delivery.next_attempt_at = "pending", shared_now(session)
    return delivery
