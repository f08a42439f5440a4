"""Refusals, and their form on the wire: RFC 9457 problem documents with a stable `code`."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

MEDIA_TYPE = "application/problem+json"
_SHOWN_ERRORS = 10


class ProblemDocument(BaseModel):
    """Why a request was refused. Some codes add members, such as `errors`, `place` or `layout`."""

    model_config = ConfigDict(extra="allow")

    type: str = Field(examples=["about:blank"])
    title: str = Field(examples=["Not Found"])
    status: int = Field(examples=[404])
    code: str = Field(description="Stable, for programs.", examples=["dataset_not_found"])
    detail: str = Field(
        description="The cause and the place, for people.",
        examples=["There is no dataset with the id 'ds_1'."],
    )


class Problem(Exception):
    """A request that the service refuses. `members` are added to the document."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        *,
        headers: Mapping[str, str] | None = None,
        **members: Any,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.headers = dict(headers or {})
        self.members = members

    def document(self) -> dict[str, Any]:
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            **self.members,
        }


def invalid_request(errors: Sequence[Mapping[str, Any]], *within: str) -> Problem:
    """The refusal for Pydantic's errors. It never echoes the input, which may be huge or secret."""
    if errors[0]["type"] == "json_invalid":
        *_, place = errors[0]["loc"] or [None]
        where = f" at character {place}" if isinstance(place, int) else ""
        subject = f"'{'.'.join(within)}'" if within else "The body"
        reason = errors[0].get("ctx", {}).get("error", "it cannot be read")
        return Problem(400, "invalid_json", f"{subject} is not valid JSON{where}: {reason}.")
    found = [
        {
            "place": ".".join(str(part)[:80] for part in (*within, *error["loc"])),
            "message": "Unknown key" if error["type"] == "extra_forbidden" else error["msg"],
        }
        for error in errors[:_SHOWN_ERRORS]
    ]
    detail = "; ".join(f"{item['place']}: {item['message']}" for item in found)
    return Problem(422, "invalid_request", f"{detail}.", errors=found)


_MEANINGS = {
    400: "The request cannot be read.",
    401: "A key is needed.",
    403: "The key, host or origin is not allowed to do this.",
    404: "There is no such resource.",
    409: "The request conflicts with what is stored.",
    413: "The request is larger than a configured limit.",
    415: "The content type is not one that this route takes.",
    422: "The data or a setting cannot be used; `detail` names the cause.",
    429: "Too many requests or queued fits; see Retry-After.",
    503: "The database is unavailable; see Retry-After.",
}


def problem_responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can refuse with these statuses."""
    schema = {"$ref": f"#/components/schemas/{ProblemDocument.__name__}"}
    return {
        status: {"description": _MEANINGS[status], "content": {MEDIA_TYPE: {"schema": schema}}}
        for status in statuses
    }
