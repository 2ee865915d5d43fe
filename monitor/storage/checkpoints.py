"""The file in which a patient's QRS profile and the details of their alerts outlive a restart."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from ...recordings.files import atomic_write
from ...stream.ecg.profile import QrsProfile
from ...stream.messages import Payload
from ..alarms.alert import EndedBy

log = logging.getLogger(__name__)


class _AlertDetails(BaseModel):
    """What can change about a standing alert without a transition in the event store."""

    message: str
    sensors: list[str] = []
    ended_by: EndedBy | None = None
    duration_s: float | None = Field(default=None, allow_inf_nan=False)


class _Document(BaseModel):
    version: Literal[1]
    qrs_profile: dict[str, object] | None
    alerts: dict[str, _AlertDetails]


class CheckpointFile:
    """Everything in it can be learnt again, so a damaged file is logged and replaced."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved: tuple[QrsProfile | None, dict[str, Payload]] | None = None

    def load(self, standing: Sequence[Payload]) -> tuple[QrsProfile | None, list[Payload]]:
        """The QRS profile, and the standing alerts with their stored details added."""
        try:
            document = _Document.model_validate_json(self.path.read_bytes())
            stored = document.qrs_profile
            profile = None if stored is None else QrsProfile.from_dict(stored)
        except FileNotFoundError:
            return None, list(standing)
        except (OSError, ValueError):
            log.warning("%s cannot be read; the patient's QRS will be learnt again", self.path)
            return None, list(standing)
        details = {id_: each.model_dump(exclude_none=True) for id_, each in document.alerts.items()}
        return profile, [alert | details.get(alert["id"], {}) for alert in standing]

    def save(self, profile: QrsProfile | None, alerts: Sequence[Payload]) -> None:
        """Write the file if its content has changed. A power cut leaves the old or the new one."""
        details = {
            alert["id"]: {key: alert[key] for key in _AlertDetails.model_fields if key in alert}
            for alert in alerts
            if alert.get("sensors") or "ended_by" in alert
        }
        if (profile, details) != self._saved:
            document = {
                "version": 1,
                "qrs_profile": profile and profile.to_dict(),
                "alerts": details,
            }
            with atomic_write(self.path) as file:
                file.write(json.dumps(document).encode())
            self._saved = profile, details
