"""What each route demands of its caller. A route that states nothing is safe by default.

Reading needs the role `viewer`, and any other method `nurse`. A caller who is limited to some
patients must be allowed the route's `{patient}` and any `admission` in the query. They are refused
a route without a patient, unless it says that it leaves the other patients out.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from aiohttp import web

from ..accounts.users import ROLES, Role

Function = TypeVar("Function", bound=Callable[..., object])


class Caller(NamedTuple):
    """Who makes a request.

    Attributes:
        name: The name to store with what they do.
        role: What they may do.
        patients: The ids that they are limited to, or None.
        admissions: The latest admission under each of those ids, or None. Earlier ones were other
            people's.
    """

    name: str
    role: Role
    patients: frozenset[str] | None = None
    admissions: frozenset[int] | None = None

    def has_role(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def may_see(self, patient: str) -> bool:
        return self.patients is None or patient in self.patients

    def may_see_admission(self, number: int) -> bool:
        return self.admissions is None or number in self.admissions


class Permission(NamedTuple):
    role: Role | None = None
    filters_patients: bool = False
    public: bool = False


_CALLER = web.RequestKey("caller", Caller)


def permit(
    role: Role | None = None, *, filters_patients: bool = False, public: bool = False
) -> Callable[[Function], Function]:
    """Decorate a handler whose demands differ from the default.

    Args:
        role: The lowest role that may use it.
        filters_patients: It has no `{patient}`, and itself keeps to those that `caller` may see.
        public: It needs no sign-in, and so must tell nothing of any patient.
    """

    def decorate(handler: Function) -> Function:
        vars(handler)["permission"] = Permission(role, filters_patients, public)
        return handler

    return decorate


def permission_of(request: web.Request) -> Permission:
    return getattr(request.match_info.handler, "permission", Permission())


def caller(request: web.Request) -> Caller:
    """Who makes a request to a route that is not public."""
    return request[_CALLER]


def authorise(request: web.Request, who: Caller) -> None:
    """Make `who` the request's caller, or raise the refusal."""
    request[_CALLER] = who
    if request.match_info.http_exception is not None:  # There is no such route.
        return
    wanted = permission_of(request)
    require_role(who, wanted.role or ("viewer" if request.method in ("GET", "HEAD") else "nurse"))
    if who.admissions is None:
        return
    if (patient := request.match_info.get("patient")) is not None:
        require_patient(who, patient)
    elif not wanted.filters_patients:
        raise web.HTTPForbidden(
            text="This needs an account that is not limited to some patients.\n"
        )
    if set(request.query.getall("admission", ())) - set(map(str, who.admissions)):
        raise web.HTTPForbidden(text="This admission is not one of yours.\n")


def require_role(who: Caller, role: Role) -> None:
    if not who.has_role(role):
        raise web.HTTPForbidden(text=f"This needs the role {role}, and yours is {who.role}.\n")


def require_patient(who: Caller, patient: str) -> None:
    if not who.may_see(patient):
        raise web.HTTPForbidden(text="This patient is not one of yours.\n")
