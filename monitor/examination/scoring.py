"""Scoring the sound from one position, with the analysis that the monitor runs."""

from statistics import median

from ...dashboards.report.examination import PositionResult
from ...models import Model
from ...stream.events import Frame, Samples
from ...stream.sound.cycles import Phase, SoundAssessment
from ...stream.tick import Tick
from ..analysis.analyzer import Analyzer
from ..analysis.offline import analyse
from .guide import RATE_HZ


def score_position(sound: Samples, model: Model) -> PositionResult:
    """Score sound at `RATE_HZ`, and find S1 and S2 in its clearest seconds."""
    analyzer, assessments = Analyzer(models=[model]), list[SoundAssessment]()

    def on_tick(tick: Tick) -> None:
        if tick.sound:
            assessments.append(tick.sound)

    analyzer.add_observer(on_tick)
    list(analyse([Frame(("pcg",), RATE_HZ, 0.0, sound)], analyzer))
    result = analyzer.screenings.screens[0].result
    rates_bpm = [rate_bpm for each in assessments if (rate_bpm := each.rate_bpm)]
    # The sounds are marked only where they were regular enough to give a rate.
    best = max(assessments, key=lambda each: (bool(each.rate_bpm), each.quality), default=None)
    marks = (
        [(best.start_s + s.time_s, s.phase) for s in best.heart_sounds]
        if best and best.rate_bpm
        else []
    )
    return PositionResult(
        score=result and round(result.overall_score, 4),
        positive=result and bool(result.overall_score >= model.threshold),
        clean_s=round(result.signal_s, 1) if result else 0,
        heart_rate_bpm=round(median(rates_bpm), 1) if rates_bpm else None,
        shown_from_s=round(max(0, best.start_s), 3) if best else 0,
        s1_s=[round(time_s, 3) for time_s, phase in marks if phase == Phase.S1],
        s2_s=[round(time_s, 3) for time_s, phase in marks if phase == Phase.S2],
    )
