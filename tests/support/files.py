"""Helpers that collect the frames, samples and gaps of a recording."""

from itertools import pairwise

import numpy as np

from precordia.stream.events import Frame


def frames_of(recording, channel, *span):
    events = recording.events(*span)
    return [event for event in events if isinstance(event, Frame) and channel in event.channels]


def samples_of(recording, channel, *span):
    frames = frames_of(recording, channel, *span)
    return np.concatenate([frame.samples[frame.channels.index(channel)] for frame in frames])


def times_of(frames):
    return np.concatenate([f.start_s + np.arange(len(f)) / f.rate_hz for f in frames])


def gaps_of(frames):
    """Return the start and the length of each gap between frames, in seconds."""
    return [
        (before.end_s, after.start_s - before.end_s)
        for before, after in pairwise(frames)
        if abs(after.start_s - before.end_s) > 0.5 / (after.rate_hz or 1000)
    ]


def beats_s(messages):
    return np.array([m.payload["offset_s"] for m in messages if m.subject == "beats"])
