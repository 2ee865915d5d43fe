"""What the state of the sensors means for the technical alerts."""

from ...stream.events import ACC, GYRO
from ...stream.signals import Signals
from ..alarms.rules import Condition
from .chest import ChestWatch
from .heart import HeartState
from .inputs import Inputs
from .lead import Lead

_SENSORS = {"ECG": ("ecg",), "accelerometer": ACC, "gyroscope": GYRO, "stethoscope": ("pcg",)}
_MISSING_S = 2.0
_STRAP_MISSING_S = 5.0
_START_S = 4.0
_FIRST_PULSE_S = 10.0  # motion and sound need this long to show anything
_LOW_BATTERY_RATIO = 0.15


def technical_conditions(
    inputs: Inputs, heart: HeartState, chest: ChestWatch
) -> dict[str, Condition]:
    no_data, lead_off = _no_data(inputs), _lead_off(inputs, heart)
    found = {"no_data": no_data, "lead_off": lead_off, "battery_low": _battery_low(inputs)}
    if no_data is None and lead_off is None:
        found["poor_signal"] = _poor_signal(inputs, heart, chest)
    return {kind: condition for kind, condition in found.items() if condition is not None}


def _no_data(inputs: Inputs) -> Condition | None:
    signals = inputs.signals
    down = inputs.take_dropped()
    if signals.now_s >= _START_S:
        down += [status for status in inputs.devices.values() if not status.connected]
    if down:
        return Condition(f"No data from {down[0].device}: {down[0].detail or 'not connected'}")
    silent = [name for name, channels in _SENSORS.items() if _has_stopped(signals, channels)]
    if silent:
        return Condition(f"No data from the {' or the '.join(silent)}")
    if inputs.strap_end_s is not None and not signals.has("ecg"):
        if inputs.strap_end_s < signals.now_s - _STRAP_MISSING_S and not _off_skin(inputs):
            return Condition("No beats from the strap")
    elif signals.now_s >= _START_S and not _has_any(signals) and not _off_skin(inputs):
        waiting = "".join(f"; {s.detail}" for s in inputs.devices.values() if s.detail)
        return Condition(f"No data yet{waiting}")
    return None


def _has_any(signals: Signals) -> bool:
    return any(track.start_s < signals.now_s for track in signals.tracks)


def _has_stopped(signals: Signals, channels: tuple[str, ...]) -> bool:
    for channel in channels:
        if signals.has(channel):
            return not signals.is_arriving(channel, _MISSING_S)
    return False


def _off_skin(inputs: Inputs) -> list[str]:
    return [s.device for s in inputs.devices.values() if s.connected and s.skin_contact is False]


def _lead_off(inputs: Inputs, heart: HeartState) -> Condition | None:
    if heart.lead is Lead.STUCK:
        return Condition("The ECG is constant or at its limit: check the electrodes")
    if heart.lead is Lead.FLAT_WHILE_BEATING:
        return Condition("The ECG is flat while the chest shows beats: check the electrodes")
    if devices := _off_skin(inputs):
        return Condition(f"{devices[0]} has no contact with the skin")
    return None


def _battery_low(inputs: Inputs) -> Condition | None:
    for status in inputs.devices.values():
        if status.battery_ratio is not None and status.battery_ratio <= _LOW_BATTERY_RATIO:
            message = f"The battery of {status.device} is at {status.battery_ratio:.0%}"
            return Condition(message, 100 * status.battery_ratio)
    return None


def _poor_signal(inputs: Inputs, heart: HeartState, chest: ChestWatch) -> Condition | None:
    """Judged on the patient's best sensor: a poor lesser one only withholds its own results."""
    if heart.lead is Lead.ON:
        measured = heart.rate is not None and heart.rate.source == "ecg"
        if measured or heart.oscillation_per_minute is not None:
            return None
        return Condition("The ECG is too poor to find heartbeats in", heart.ecg_quality)
    if heart.lead is not Lead.NONE or heart.rate is not None:
        return None
    if inputs.strap_end_s is not None:
        return Condition("The strap's beats are not plausible")
    if chest.sound_usable or inputs.signals.now_s < _FIRST_PULSE_S:
        return None
    if chest.motion_quality is not None:
        return Condition("No clear pulse in the chest's motion", chest.motion_quality)
    if chest.sound_quality is not None:
        return Condition("No clear heart sounds", chest.sound_quality)
    return None
