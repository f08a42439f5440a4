"""What routes take from the request."""

from typing import Annotated

from fastapi import Depends, Request

from linecause.service.basis.context import Context


async def current_context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


CurrentContext = Annotated[Context, Depends(current_context)]
