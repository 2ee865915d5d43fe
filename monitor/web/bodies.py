"""Reading a request's JSON body."""

from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

Body = TypeVar("Body", bound=BaseModel)


class Input(BaseModel):
    """A body or a query, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


async def read_body(request: web.Request, model: type[Body]) -> Body:
    """The checked body, or a refusal that names the field at fault and not its value."""
    try:
        return model.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "body"
        cause = first["msg"].removeprefix("Value error, ")
        raise web.HTTPBadRequest(text=f"{where}: {cause}.\n") from None
