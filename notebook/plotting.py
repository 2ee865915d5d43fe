"""Draws an overview of an analysis with Matplotlib."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..recordings import Recording
from ..stream.events import UNITS, Frame

_STRIP_CHANNELS = ("ecg", "acc_z", "gyro_y", "pcg")
_PRIORITY_COLOURS = {"high": "tab:red", "medium": "tab:orange", "low": "tab:cyan"}
_PANEL_INCHES = (10, 1.9)
_MAX_LABELLED_BEATS = 60


def overview(analysis: Any, recording: Recording, start_s: float, seconds: float) -> Figure:
    """Draw one panel for each signal and each kind of result that an `Analysis` has."""
    channels = [channel for channel in _STRIP_CHANNELS if channel in recording.channels]
    has_intervals, has_ensemble = not analysis.intervals.empty, not analysis.ensemble.empty
    count = len(channels) + 1 + has_intervals + has_ensemble
    size = _PANEL_INCHES[0], _PANEL_INCHES[1] * count + 0.4
    figure, grid = pyplot.subplots(count, figsize=size, layout="constrained", squeeze=False)
    figure.suptitle(recording.name, parse_math=False)
    panels = iter(grid[:, 0])
    frames = [e for e in recording.events(start_s, start_s + seconds) if isinstance(e, Frame)]
    for channel in channels:
        _strip(next(panels), channel, frames, analysis.beats, (start_s, start_s + seconds))
    _heart_rate(next(panels), analysis)
    if has_intervals:
        _time_intervals(next(panels), analysis)
    if has_ensemble:
        _ensemble(next(panels), analysis)
    for axes in grid[:, 0]:
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _strip(
    axes: Axes, channel: str, frames: list[Frame], beats: pd.DataFrame, span_s: tuple[float, float]
) -> None:
    end_s, times_s, values = span_s[0], [], []
    for frame in (frame for frame in frames if channel in frame.channels):
        if frame.start_s - end_s > 1 / frame.rate_hz:
            times_s.append([end_s])
            values.append([np.nan])  # This breaks the line at the gap.
        times_s.append(frame.start_s + np.arange(len(frame)) / frame.rate_hz)
        values.append(frame.samples[frame.channels.index(channel)])
        end_s = frame.end_s
    if values:
        axes.plot(np.concatenate(times_s), np.concatenate(values), "k", linewidth=0.7)
    axes.set(xlim=span_s, xlabel="Time (s)", ylabel=f"{channel} ({UNITS[channel] or 'full scale'})")
    shown = beats[beats.time_s.between(*span_s)]
    if channel == "ecg" and len(shown) <= _MAX_LABELLED_BEATS:
        for time_s, label in zip(shown.time_s, shown.label.fillna("|"), strict=True):
            colour = "tab:blue" if label == "N" else "tab:red"
            axes.text(
                time_s, 1, label, color=colour, ha="center", transform=axes.get_xaxis_transform()
            )


def _heart_rate(axes: Axes, analysis: Any) -> None:
    end_s = max(1.0, analysis.summary["duration_s"])
    axes.plot(analysis.vitals.time_s, analysis.vitals.heart_rate_bpm, "k", linewidth=1)
    named = set()
    for _, changes in analysis.alerts.groupby("id", sort=False):
        first, last = changes.iloc[0], changes.iloc[-1]
        until_s = last.time_s if last.state == "cleared" else end_s
        label = None if first.kind in named else first.kind
        colour = _PRIORITY_COLOURS[first.priority]
        axes.axvspan(first.time_s, until_s, color=colour, alpha=0.25, label=label)
        named.add(first.kind)
    axes.set(xlim=(0, end_s), xlabel="Time (s)", ylabel="Heart rate (bpm)")


def _time_intervals(axes: Axes, analysis: Any) -> None:
    for column, label in (("lvet_ms", "LVET"), ("pep_ms", "PEP")):
        axes.plot(analysis.intervals.time_s, analysis.intervals[column], ".", label=label)
    axes.set(xlim=(0, analysis.summary["duration_s"]), xlabel="Time (s)", ylabel="Interval (ms)")


def _ensemble(axes: Axes, analysis: Any) -> None:
    times_ms = 1000 * analysis.ensemble.time_s
    axes.plot(times_ms, analysis.ensemble.waveform, "k", linewidth=1)
    axes.plot(times_ms, analysis.ensemble.envelope, "0.6", linewidth=1, label="envelope")
    for (name, time_s), colour in zip(analysis.marks.items(), ("C2", "C3"), strict=False):
        axes.axvline(1000 * time_s, color=colour, label=name.replace("_", " "))
    axes.set(xlabel="Time from the R-peak (ms)", ylabel="Mean beat")
