"""The monitor's own health."""

from .common import MONITOR_UP, NONE_IS_GOOD, UNKNOWN
from .panels import Panel, Scale, dashboard

_DELAY = Scale("s", ("green", 0.3, "yellow", 1, "red"))
_CONNECTED = Scale(
    "none", ("red", 1, "green"), words={0: ("Cut off", "red"), 1: ("Connected", "green")}
)
_PER_SECOND = Scale("suffix:/s", ("green",))


def _rate(counter: str) -> str:
    return f"sum(rate(precordia_{counter}_total[$__rate_interval]))"


_NOW = [
    MONITOR_UP,
    Panel(
        "Broker",
        "Without its broker the monitor goes on, and keeps alerts until it is back.",
        _CONNECTED,
        {"broker": "min(precordia_mqtt_connected)"},
    ).stat(),
    Panel(
        "Lag",
        "The time from the arrival of samples to their results. A lasting lag of 1 s is overload.",
        _DELAY,
        {"lag": "max(precordia_lag_seconds)"},
    ).stat(),
    Panel(
        "Load",
        "Under overload screening pauses, so that beats and alarms keep up.",
        Scale("none", ("green", 1, "red"), words={0: ("Normal", "green"), 1: ("Overload", "red")}),
        {"overloaded": "max(precordia_overloaded)"},
    ).stat(),
    Panel(
        "Rules firing",
        "Prometheus's own alerts about the monitor. Grafana lists them under Alerting.",
        NONE_IS_GOOD,
        {"rules": 'count(ALERTS{alertname=~"Precordia.+", alertstate="firing"}) or vector(0)'},
    ).stat(),
    Panel(
        "Uptime",
        "Since the process started.",
        Scale("dtdurations", ("orange", 300, "green")),
        {"uptime": "time() - max(precordia_process_start_time_seconds)"},
    ).stat(),
]
_LATENCIES = "sum by (stage, le) (rate(precordia_stage_latency_seconds_bucket[$__rate_interval]))"
_WORK = [
    Panel(
        "Stage latency",
        "The 99th percentile of the time spent waiting, analysing and running the models.",
        _DELAY,
        {"{{stage}}": f"histogram_quantile(0.99, {_LATENCIES})"},
    ).lines(),
    Panel(
        "Processor",
        "100% is one core.",
        Scale("percentunit", ("green", 0.8, "orange")),
        {"CPU": _rate("process_cpu_seconds")},
    ).lines(),
    Panel(
        "Memory",
        "Resident memory. It should level off within minutes.",
        Scale("bytes", ("green",)),
        {"Resident": "sum(precordia_process_resident_memory_bytes)"},
    ).lines(),
    Panel(
        "Storage",
        "The oldest signal is deleted at nine tenths of the quota.",
        Scale("bytes", ("green",)),
        {
            "Used": "sum(precordia_storage_used_bytes)",
            "Quota": "sum(precordia_storage_quota_bytes)",
        },
    ).lines(),
]
_FLOW = [
    Panel(
        "Queues",
        "All are near zero while the analysis and the broker keep up.",
        Scale("short", ("green", 64, "orange"), 0),
        {
            "Fullest inbox": "max(precordia_inbox_queued_events)",
            "Routine messages": "sum(precordia_mqtt_queued_messages)",
            "Undelivered alerts": "sum(precordia_outbox_waiting_alerts)",
        },
    ).lines(),
    Panel(
        "MQTT messages",
        "Routine messages are dropped when the broker is away for long. Alerts are kept.",
        _PER_SECOND,
        {"Published": _rate("mqtt_published_messages"), "Dropped": _rate("mqtt_dropped_messages")},
    ).lines(),
    Panel(
        "Faults",
        "Each should be zero. The monitor's log has the cause of a failure.",
        _PER_SECOND,
        {
            "Analysis": _rate("analysis_faults"),
            "Models": _rate("model_faults"),
            "Ring overruns": _rate("ring_overruns"),
        },
    ).lines(),
]
_DEVICE = "{{patient}}: {{device}}"
_DEVICES = [
    Panel(
        "Connections",
        "Whether each device was connected.",
        _CONNECTED,
        {_DEVICE: "min_over_time(precordia_device_connected[$__interval])"},
    ).timeline(),
    Panel(
        "Losses",
        "Between the sensors and the monitor, over all patients.",
        _PER_SECOND,
        {
            "Lost samples": _rate("device_lost_samples"),
            "Corrupt packets": _rate("device_corrupt_packets"),
            "Gaps": _rate("signal_gaps"),
            "Reconnections": _rate("device_reconnections"),
        },
    ).lines(),
    Panel(
        "Batteries",
        "The monitor raises battery_low at 15%.",
        Scale(
            "percentunit",
            ("red", 0.15, "yellow", 0.3, "green"),
            0,
            limits=(0, 1),
            words={UNKNOWN: ("not reported", "text")},
        ),
        {_DEVICE: f"precordia_device_battery_ratio or 0 * precordia_device_connected + {UNKNOWN}"},
    ).bars(),
]

DASHBOARD = dashboard(
    "Health", "Whether the monitor keeps up.", [(4, _NOW), (8, _WORK), (8, _FLOW), (9, _DEVICES)]
)
