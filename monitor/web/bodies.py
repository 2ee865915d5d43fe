"""Reading a request's JSON body."""

from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ValidationError

Body = TypeVar("Body", bound=BaseModel)


async def read_body(request: web.Request, model: type[Body]) -> Body:
    """The checked body, or a refusal that names the field at fault and not its value."""
    try:
        return model.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "body"
        cause = first["msg"].removeprefix("Value error, ")
        raise web.HTTPBadRequest(text=f"{where}: {cause}.\n") from None
