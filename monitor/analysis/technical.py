"""The technical alarm conditions that follow from the state of each device."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from ...stream.events import ACC, GYRO
from ..alarms.rules import Condition
from .chest import MotionAnalyzer
from .heart import HeartState
from .inputs import Inputs, device_of
from .lead import Lead

_SENSORS = {"ECG": ("ecg",), "accelerometer": ACC, "gyroscope": GYRO, "stethoscope": ("pcg",)}
_MISSING_S = 2.0
_STRAP_MISSING_S = 5.0
# Devices get this long to connect after a start.
_START_S = 4.0
# Motion and sound need this long to show a pulse.
_FIRST_PULSE_S = 10.0
_LOW_BATTERY_RATIO = 0.15


def technical_conditions(
    inputs: Inputs, heart: HeartState, chest: MotionAnalyzer, optional_devices: Collection[str]
) -> list[Condition]:
    """At most one condition of each kind for each source."""
    no_data, lead_off = list(_no_data(inputs)), list(_lead_off(inputs, heart))
    conditions = [*no_data, *lead_off, *_battery_low(inputs)]
    if poor_signal := _poor_signal(inputs, heart, chest):
        # A sensor that is off or silent has a more specific alert already.
        explained = (c for c in no_data + lead_off if c.source == poor_signal.source)
        if not any(poor_signal.sensors <= c.sensors or not c.sensors for c in explained):
            conditions.append(poor_signal)
    # A device that is optional may be away, switched off or not worn.
    absent = {each.source for each in no_data + lead_off if each.source in optional_devices}
    return [condition for condition in conditions if condition.source not in absent]


def _channel(inputs: Inputs, sensor: str) -> str | None:
    return next(filter(inputs.signals.has, _SENSORS[sensor]), None)


def _source(inputs: Inputs, sensor: str) -> str:
    """The device that carries a sensor. Where no device is known, as in a file, a plain name."""
    channel = _channel(inputs, sensor) if sensor in _SENSORS else None
    track = inputs.signals.source(channel) if channel else None
    if track is None:
        # A strap's intervals have no track, so its device is the one that has none.
        with_tracks = {device_of(each.clock) for each in inputs.signals.tracks}
        return next((device for device in inputs.devices if device not in with_tracks), sensor)
    if (device := device_of(track.clock)) in inputs.devices:
        return device
    return next(name for name, channels in _SENSORS.items() if set(channels) & set(track.channels))


def _no_data(inputs: Inputs) -> Iterator[Condition]:
    signals, now_s = inputs.signals, inputs.signals.now_s
    down = {status.device: status for status in inputs.take_dropped()}
    if now_s >= _START_S:
        down |= {name: status for name, status in inputs.devices.items() if not status.connected}
    silent: dict[str, list[str]] = defaultdict(list)
    for sensor in _SENSORS:
        if (channel := _channel(inputs, sensor)) and not signals.is_arriving(channel, _MISSING_S):
            silent[_source(inputs, sensor)].append(sensor)

    for device, status in down.items():
        lost = (s for s in _SENSORS if _channel(inputs, s) and _source(inputs, s) == device)
        message = f"No data from {device}: {status.detail or 'not connected'}"
        yield Condition("no_data", message, source=device, sensors=frozenset(lost))
    for source in [source for source in silent if source not in down]:
        message = f"No data from the {' or the '.join(silent[source])}"
        sensors, onset_s = frozenset(silent[source]), now_s - _MISSING_S
        yield Condition("no_data", message, source=source, sensors=sensors, onset_s=onset_s)

    reported = down.keys() | silent.keys() | set(_off_skin(inputs))
    if inputs.strap_end_s is not None and not signals.has("ecg"):
        source, onset_s = _source(inputs, "strap"), inputs.strap_end_s
        if onset_s < now_s - _STRAP_MISSING_S and source not in reported:
            yield Condition("no_data", "No beats from the strap", source=source, onset_s=onset_s)
    elif now_s >= _START_S and all(track.start_s >= now_s for track in signals.tracks):
        details = {name: status.detail for name, status in inputs.devices.items()}
        for source, detail in (details or {"sensors": ""}).items():
            if source not in reported:
                yield Condition("no_data", f"No data yet{detail and '; '}{detail}", source=source)


def _off_skin(inputs: Inputs) -> list[str]:
    return [s.device for s in inputs.devices.values() if s.connected and s.skin_contact is False]


def _lead_off(inputs: Inputs, heart: HeartState) -> Iterator[Condition]:
    messages = {name: f"{name} has no contact with the skin" for name in _off_skin(inputs)}
    if heart.lead is Lead.STUCK:
        messages[_source(inputs, "ECG")] = (
            "The ECG is constant or at its limit: check the electrodes"
        )
    elif heart.lead is Lead.FLAT_WHILE_BEATING:
        message = "The ECG is flat while the chest shows beats: check the electrodes"
        messages[_source(inputs, "ECG")] = message
    return (Condition("lead_off", message, source=source) for source, message in messages.items())


def _battery_low(inputs: Inputs) -> Iterator[Condition]:
    for status in inputs.devices.values():
        if status.battery_ratio is not None and status.battery_ratio <= _LOW_BATTERY_RATIO:
            message = f"The battery of {status.device} is at {status.battery_ratio:.0%}"
            yield Condition(
                "battery_low", message, 100 * status.battery_ratio, source=status.device
            )


def _poor_signal(inputs: Inputs, heart: HeartState, chest: MotionAnalyzer) -> Condition | None:
    """Only the patient's best sensor is judged. A poor lesser one withholds its own results."""

    def poor(sensor: str, message: str, quality: float | None = None) -> Condition:
        source, sensors = _source(inputs, sensor), frozenset([sensor])
        return Condition("poor_signal", message, quality, source=source, sensors=sensors)

    if heart.lead is Lead.ON:
        measured = heart.rate is not None and heart.rate.source == "ecg"
        if measured or heart.arrhythmias.ventricular or heart.oscillation_per_minute is not None:
            return None
        return poor("ECG", "The ECG is too poor to find heartbeats in", heart.ecg_quality)
    if heart.lead is not Lead.NONE or heart.rate is not None:
        return None
    if inputs.strap_end_s is not None:
        return poor("strap", "The strap's beats are not plausible")
    if chest.sound_usable or inputs.signals.now_s < _FIRST_PULSE_S:
        return None
    if chest.motion_quality is not None:
        sensor = "accelerometer" if _channel(inputs, "accelerometer") else "gyroscope"
        return poor(sensor, "No clear pulse in the chest's motion", chest.motion_quality)
    if chest.sound_quality is not None:
        return poor("stethoscope", "No clear heart sounds", chest.sound_quality)
    return None
