"""Who sent a request."""

import hmac
from dataclasses import dataclass, field
from typing import Annotated, get_args

from fastapi import Depends, Request

from linecause.service.keys.models import Scope

_SCOPES = get_args(Scope)


@dataclass(frozen=True)
class Caller:
    key_id: str | None
    """None while the service has no keys."""
    name: str
    scope: Scope
    csrf_token: str | None = field(default=None, repr=False)
    """Set for a signed-in browser, which sends its cookie whichever page asks."""

    def can(self, scope: Scope) -> bool:
        return _SCOPES.index(self.scope) >= _SCOPES.index(scope)

    def accepts_csrf(self, token: str | None) -> bool:
        """Whether `token` is this caller's. True for a caller without a cookie, who needs none."""
        if self.csrf_token is None:
            return True
        return hmac.compare_digest(self.csrf_token.encode(), (token or "").encode(errors="replace"))


LOCAL = Caller(key_id=None, name="local", scope="admin")


async def current_caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


CurrentCaller = Annotated[Caller, Depends(current_caller)]
