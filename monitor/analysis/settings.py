"""The choices that an analysis can be given."""

from typing import Annotated, Literal

from pydantic import Field

from ...devices.settings import ANY_CASE, Settings


class AnalysisSettings(Settings):
    dtw_window: int = Field(default=64, ge=8, le=256)
    dtw_stages: int = Field(default=1, ge=1, le=2)
    interval_picking: Annotated[Literal["windows", "paper"], ANY_CASE] = "windows"
    alert_on_exploratory: bool = False
