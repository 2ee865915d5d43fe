"""Reading and checking what a request gives: its JSON body, its query and its patient."""

from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from ..runtime.monitor import Monitor
from ..runtime.patient import Patient

Model = TypeVar("Model", bound=BaseModel)


class Input(BaseModel):
    """A body or a query, in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


async def read_body(request: web.Request, model: type[Model]) -> Model:
    """The checked body, or a refusal that names the field at fault and not its value."""
    try:
        return model.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "body"
        cause = first["msg"].removeprefix("Value error, ")
        raise web.HTTPBadRequest(text=f"{where}: {cause}.\n") from None


def read_query(request: web.Request, model: type[Model]) -> Model:
    """The checked query, in which a repeated key means a list."""
    query = request.query
    try:
        return model.model_validate({key: ",".join(query.getall(key)) for key in query})
    except ValidationError as error:
        first = error.errors()[0]
        raise web.HTTPBadRequest(text=f"{first['loc'][0]!a}: {first['msg']}.\n") from None


def monitored_patient(monitor: Monitor, request: web.Request) -> Patient:
    """The route's patient. With `?admission=`, a stale page cannot act on the bed's next person."""
    patient = monitor.ward.patients.get(request.match_info["patient"])
    if patient is None:
        raise web.HTTPNotFound(text="No such patient is being monitored.\n")
    if request.query.get("admission") not in (None, str(patient.admission.number)):
        raise web.HTTPConflict(text="Another person now has this id. Reload the page.\n")
    return patient
