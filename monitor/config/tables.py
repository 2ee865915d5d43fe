"""The tables of config.toml."""

import socket
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

import tzlocal
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from ...devices.lsl import load_pylsl
from ...devices.registry import DeviceConfig
from ...devices.replay import Replay
from ...devices.settings import ONE_OR_MORE, ConfigPath, Settings
from ...models import Model, load_model, shipped_models
from ...stream.errors import PrecordiaError
from ..alarms.rules import AlarmLimits, all_rules
from ..analysis.settings import AnalysisSettings
from ..names import checked_topic_level, distinct, topic_level
from .network import HttpSettings, MqttSettings
from .notifications import HeartbeatSettings, NotifySettings

TopicLevel = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(checked_topic_level)]


def _host_name() -> str:
    return topic_level(socket.gethostname().partition(".")[0])


def _host_zone() -> str:
    try:
        return _checked_zone(tzlocal.get_localzone_name() or "UTC")
    except (LookupError, ValueError):  # The host's zone has no IANA name.
        return "UTC"


def _checked_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (LookupError, OSError, ValueError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/Paris or UTC") from None


class StorageSettings(Settings):
    dir: ConfigPath = Field(default=Path("precordia-data"), validate_default=True)
    record: bool = False
    quota_gb: float = Field(default=10, gt=0)  # for everything in `dir`
    keep_ecg_hours: float = Field(default=48, ge=0, le=87600)  # 0 keeps only the strips
    keep_alerts_days: float = Field(default=90, gt=0, le=36500)

    @property
    def users_file(self) -> Path:
        return self.dir / "users.json"


class ClusterSettings(Settings):
    address: str  # of the Ray head, as host:port
    patients_per_actor: int = Field(default=100, ge=1)


class LslSettings(Settings):
    outlets: bool = False  # LSL has no login, and listens on every interface.


class AnalysisTable(AnalysisSettings):
    models: Annotated[tuple[ConfigPath, ...], ONE_OR_MORE] | None = None
    # Child processes that share the patients. By default a large ward gets one for each core.
    workers: int | None = Field(default=None, ge=0, le=256)

    @field_validator("models", mode="wrap")
    @classmethod
    def _keep_shipped_names(cls, given: Any, as_paths: Any) -> Any:
        """Resolve bundle folders as paths, but leave the names of shipped models as they are."""
        paths = as_paths(given)
        if paths is None:
            return None
        names = [str(name).lower() for name in ([given] if isinstance(given, str) else given)]
        shipped = shipped_models()
        return tuple(n if n in shipped else path for n, path in zip(names, paths, strict=True))

    def load_models(self) -> list[Model]:
        """The models named here, or else every shipped one."""
        models = [load_model(m) for m in (shipped_models() if self.models is None else self.models)]
        for name, count in Counter([*all_rules(), *(model.name for model in models)]).items():
            if count > 1:
                raise PrecordiaError(
                    f"analysis.models: {name!r} is already a model or an alert; rename its folder"
                )
        return models


class PatientSettings(Settings):
    id: TopicLevel
    name: str | None = Field(default=None, max_length=200)  # shown to people, never published
    # A new value, such as the date, says that another person now has this id.
    admitted: Annotated[str, BeforeValidator(str), Field(max_length=100)] | None = None
    alarms: AlarmLimits = AlarmLimits()
    devices: tuple[DeviceConfig, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _gateway_alone(self) -> Self:
        if self.is_at_gateway and len(self.devices) > 1:
            raise ValueError("with the driver `mqtt`, list all devices in the gateway's config")
        return self

    @property
    def is_at_gateway(self) -> bool:
        return any(device.driver == "mqtt" for device in self.devices)

    @property
    def replayed_paths(self) -> list[Path]:
        """The files that this patient's `replay` devices play."""
        replays = (device for device in self.devices if isinstance(device, Replay))
        return [path for replay in replays for path in replay.path]

    def named_devices(self) -> dict[str, DeviceConfig]:
        """The devices, named after their drivers: `polar`, `polar-2` and so on."""
        names = distinct(device.driver for device in self.devices)
        return dict(zip(names, self.devices, strict=True))


class Config(Settings):
    name: TopicLevel = Field(default_factory=_host_name)
    time_zone: Annotated[str, AfterValidator(_checked_zone)] = Field(default_factory=_host_zone)
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    storage: StorageSettings = Field(default={}, validate_default=True)  # pyright: ignore
    analysis: AnalysisTable = AnalysisTable()
    alarms: AlarmLimits = AlarmLimits()
    lsl: LslSettings = LslSettings()
    cluster: ClusterSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    heartbeat: HeartbeatSettings | None = None
    patients: tuple[PatientSettings, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _inherit_limits(cls, given: Any) -> Any:
        """A patient's `alarms` need only say where they differ from the shared ones."""
        match given:
            case {"alarms": dict(shared), "patients": list(patients)}:
                return given | {"patients": [_with_limits(each, shared) for each in patients]}
        return given

    @model_validator(mode="after")
    def _distinct_patients(self) -> Self:
        for patient, count in Counter(each.id.casefold() for each in self.patients).items():
            if count > 1:
                raise ValueError(f"patients: the id {patient!r} is used {count} times")
        return self

    @property
    def zone(self) -> ZoneInfo:
        """The zone in which the ward's clock times and days are given."""
        return ZoneInfo(self.time_zone)

    def prepare(self) -> list[Model]:
        """Check the policies, passwords and certificates, and return the loaded models."""
        self.check_policies()
        self.http.login()
        self.http.tls_context()
        self.mqtt.login()
        self.mqtt.tls_context()
        if self.lsl.outlets:
            load_pylsl()
        return self.analysis.load_models()

    def check_policies(self) -> None:
        """Refuse a policy for a kind of alert that does not exist, which would do nothing."""
        models = shipped_models() if self.analysis.models is None else self.analysis.models
        kinds = [*all_rules(), *(Path(model).name for model in models)]
        for limits in (self.alarms, *(patient.alarms for patient in self.patients)):
            if unknown := sorted(limits.policy.keys() - kinds):
                raise PrecordiaError(f"alarms.policy.{unknown[0]}: is none of {', '.join(kinds)}")

    def check_devices(self) -> None:
        if not self.patients:
            raise PrecordiaError("patients: there is none to monitor; add a [[patients]] table")
        for patient in self.patients:
            for device in patient.devices:
                device.model_copy().check()


def _with_limits(patient: Any, shared: dict[str, Any]) -> Any:
    if isinstance(patient, dict) and isinstance(own := patient.get("alarms", {}), dict):
        return patient | {"alarms": _merged(shared, own)}
    return patient


def _merged(shared: Any, own: Any) -> Any:
    if isinstance(shared, dict) and isinstance(own, dict):
        return shared | {key: _merged(shared.get(key), value) for key, value in own.items()}
    return own
