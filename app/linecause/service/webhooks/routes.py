"""HTTP routes for webhooks."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from linecause.service.basis.dependencies import CurrentContext
from linecause.service.basis.problems import problem_responses
from linecause.service.basis.schemas import Page, Paging
from linecause.service.idempotency.once import Once
from linecause.service.webhooks import service
from linecause.service.webhooks.schemas import (
    DeliveryFilter,
    DeliveryReply,
    NewWebhook,
    WebhookReply,
    WebhookRequest,
)

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"])
_MAY_BE_MISSING = problem_responses(404)


@router.post("", status_code=201, responses=_MAY_BE_MISSING)
def create_webhook(
    request: WebhookRequest, context: CurrentContext, once: Once, response: Response
) -> NewWebhook:
    """Have events posted to a URL, signed as Standard Webhooks lays down.

    A repeat with the same Idempotency-Key gets 404 once the webhook has been deleted.
    """
    with context.database.write() as session:
        # The remembered reply holds no secret, so that the secret goes when the webhook does.
        made = once(
            session,
            WebhookReply,
            asked=[request],
            create=lambda: WebhookReply.model_validate(
                service.create_webhook(context, session, request)
            ),
        )
        webhook = NewWebhook.model_validate(service.get_webhook(session, made.id))
    response.headers["Location"] = f"{router.prefix}/{webhook.id}"
    return webhook


@router.get("")
def list_webhooks(
    paging: Annotated[Paging, Query()], context: CurrentContext
) -> Page[WebhookReply]:
    """The webhooks, without their secrets."""
    with context.database.read() as session:
        return Page[WebhookReply].model_validate(service.list_webhooks(session, paging))


@router.get("/{webhook_id}", responses=_MAY_BE_MISSING)
def read_webhook(webhook_id: str, context: CurrentContext) -> WebhookReply:
    """One webhook, without its secret."""
    with context.database.read() as session:
        return WebhookReply.model_validate(service.get_webhook(session, webhook_id))


@router.delete("/{webhook_id}", status_code=204, responses=_MAY_BE_MISSING)
def delete_webhook(webhook_id: str, context: CurrentContext) -> None:
    """Its log and its pending messages go with it."""
    with context.database.write() as session:
        service.delete_webhook(session, webhook_id)


@router.post("/{webhook_id}/ping", status_code=202, responses=_MAY_BE_MISSING)
def ping_webhook(webhook_id: str, context: CurrentContext, once: Once) -> DeliveryReply:
    """Send a message of type `ping`, to try the receiver."""
    with context.database.write() as session:
        return once(
            session,
            DeliveryReply,
            asked=[],
            create=lambda: DeliveryReply.model_validate(service.ping(session, webhook_id)),
        )


@router.get("/{webhook_id}/deliveries", responses=_MAY_BE_MISSING)
def list_deliveries(
    webhook_id: str, wanted: Annotated[DeliveryFilter, Query()], context: CurrentContext
) -> Page[DeliveryReply]:
    """The delivery log: each message with all its attempts."""
    with context.database.read() as session:
        page = service.list_deliveries(session, webhook_id, wanted)
        return Page[DeliveryReply].model_validate(page)


@router.post(
    "/{webhook_id}/deliveries/{delivery_id}/retry", status_code=202, responses=_MAY_BE_MISSING
)
def retry_delivery(webhook_id: str, delivery_id: str, context: CurrentContext) -> DeliveryReply:
    """Send the message again now, under the same `webhook-id`."""
    with context.database.write() as session:
        return DeliveryReply.model_validate(
            service.retry_delivery(session, webhook_id, delivery_id)
        )
