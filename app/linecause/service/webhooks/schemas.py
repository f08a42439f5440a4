"""Requests for webhooks, and the replies."""

from datetime import datetime
from typing import Any, Literal, get_args

from pydantic import ConfigDict, Field, model_validator

from linecause.service.basis.schemas import Paging, Reply, RequestBody
from linecause.service.webhooks.models import DeliveryStatus, EventType

Subscription = Literal[EventType, "monitor.episode_appeared"]
"""A receiver may know only the types of `EventType`, so any other must be asked for by name."""


class WebhookRequest(RequestBody):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"url": "https://mes.example/hook", "events": ["monitor.causes_changed"]}]
        }
    )

    url: str = Field(max_length=2000, description="Its host must be in LINECAUSE_WEBHOOK_HOSTS.")
    events: list[Subscription] = Field(list(get_args(EventType)), min_length=1)


class WebhookReply(Reply):
    id: str = Field(examples=["wh_0065c1f0a2b3c4d5e6f70819"])
    url: str
    events: list[EventType] = Field(description="Those of `subscriptions` in this closed set.")
    subscriptions: list[str] = Field(
        default_factory=list,
        description="Every type that it is sent. An open set.",
        examples=[["monitor.causes_changed", "monitor.episode_appeared"]],
    )
    created_at: datetime

    @model_validator(mode="before")
    @classmethod
    def _part_events(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            given = {key: getattr(given, key) for key in cls.model_fields if hasattr(given, key)}
        every = given.get("subscriptions") or given["events"]
        closed = [event for event in every if event in get_args(EventType)]
        return given | {"events": closed, "subscriptions": every}


class NewWebhook(WebhookReply):
    secret: str = Field(description="Verifies the signatures. No later reply shows it.")


class Payload(Reply):
    """The body that the receiver is sent."""

    type: str = Field(examples=["fit.succeeded"])
    timestamp: datetime
    data: dict[str, Any]


class Attempt(Reply):
    at: datetime
    status_code: int | None = Field(examples=[503])
    error: str | None = Field(examples=["The receiver answered 503."])


class DeliveryReply(Reply):
    id: str = Field(
        description="Sent as the `webhook-id` header.", examples=["msg_0065c1f0a2b3c4d5e6f70819"]
    )
    status: DeliveryStatus
    payload: Payload
    attempts: list[Attempt]
    next_attempt_at: datetime | None
    created_at: datetime


class DeliveryFilter(Paging):
    status: DeliveryStatus | None = None
