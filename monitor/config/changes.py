"""What has changed between two configs, in words for the log of actions."""

from ..alarms.rules import AlarmLimits, AlarmPolicy
from .tables import PatientSettings


def describe_patient_changes(before: PatientSettings, after: PatientSettings) -> str:
    """What differs between a patient's settings. A new name is mentioned, but never quoted."""
    changes = describe_alarm_changes(before.alarms, after.alarms)
    if before.devices != after.devices:
        changes.append(f"the devices to {', '.join(after.named_devices())}")
    if before.name != after.name:
        changes.append("the name")
    return "; ".join(changes)


def describe_alarm_changes(before: AlarmLimits, after: AlarmLimits) -> list[str]:
    """What differs between two sets of limits and policies, with one phrase for each change."""
    old, new = before.model_dump(exclude={"policy"}), after.model_dump()
    changes = [
        f"{key} from {value:g} to {new[key]:g}" for key, value in old.items() if value != new[key]
    ]
    for kind in sorted(before.policy.keys() | after.policy.keys()):
        if (policy := after.policy.get(kind, AlarmPolicy())) != before.policy.get(kind):
            changes.append(f"the {kind} alert to {_describe_policy(policy)}")
    return changes


def _describe_policy(policy: AlarmPolicy) -> str:
    parts = ["off" if policy.off else "on"]
    if policy.priority is not None:
        parts.append(f"priority {policy.priority}")
    if policy.delay_s is not None:
        parts.append(f"delay {policy.delay_s:g} s")
    return ", ".join(parts)
