import pytest

from precordia.monitor import Analyzer
from precordia.stream import Frame
from precordia.stream.lockstep import Step, run_alone, run_together
from precordia.tests.support.records import record


def test_a_step_is_batched_and_its_failure_reaches_only_the_analysis_at_fault():
    sizes = []

    def reciprocals(values):
        sizes.append(len(values))
        return [1 / value for value in values]

    def analysis(value):
        try:
            return (yield step, value)
        except ZeroDivisionError:
            return "failed"

    step = Step(0, reciprocals)
    assert run_together({v: analysis(v) for v in (1, 2, 4)}) == {1: 1, 2: 0.5, 4: 0.25}
    assert sizes == [3]
    assert run_together({v: analysis(v) for v in (1, 0, 4)}) == {1: 1, 0: "failed", 4: 0.25}
    assert run_alone(analysis(2)) == 0.5


def test_patients_in_lockstep_get_the_messages_that_they_get_alone():
    frames = {name: record(name, 20, 50) for name in ("mitdb/119", "mitdb/201", "vhd/up03")}
    frames = {name: Frame(f.channels, f.rate_hz, 0, f.samples) for name, f in frames.items()}
    analyzers, together = {name: Analyzer() for name in frames}, {name: [] for name in frames}
    for first in range(0, 30 * 360, 50):
        parts = {name: frame.part(first, first + 50) for name, frame in frames.items()}
        steps = {name: analyzers[name].steps(part) for name, part in parts.items() if len(part)}
        for name, messages in run_together(steps).items():
            together[name] += messages
    for name, frame in frames.items():
        alone = Analyzer().push(frame)
        assert len(alone) > 50
        assert [m.payload for m in together[name]] == [pytest.approx(m.payload) for m in alone]
