"""Whether two resting recordings of one healthy person, minutes apart, give the same intervals."""

import numpy as np

from precordia.monitor.analysis.offline import analyse, measure_intervals
from precordia.stream.errors import PrecordiaError
from precordia.stream.intervals.comparison import RecordingIntervals, real_changes
from precordia.tests.support import harness
from precordia.tests.support.playing import annotated, load, manifest, of, share
from precordia.tests.support.warping import after_valve_replacement

TOLERANCE_MS = 12


def pep_ms(*recordings: RecordingIntervals) -> list[float | None]:
    return [recording.intervals.pep_ms for recording in recordings]


def valve_replacement() -> dict[str, bool]:
    """Compare each patient's first minute with the second, warped by the paper's change."""
    found = []
    for row in manifest("vhd"):
        span = annotated(load(f"vhd/{row['path']}"), row)
        count = round(60 * span.rate_hz)
        first, second = span.part(0, count), span.part(count, 2 * count)
        before = measure_intervals([first])
        pep_ms, lvet_ms = before.intervals.pep_ms, before.intervals.lvet_ms
        if pep_ms and lvet_ms:
            beats_s = np.array([beat["offset_s"] for beat in of("beats", analyse([second]))])
            warped = after_valve_replacement(second, beats_s, pep_ms, lvet_ms)
            try:
                found.append("lvet_ms" in real_changes(before, measure_intervals([warped], before)))
            except PrecordiaError:
                found.append(False)
    print(f"The paper's change in LVET is starred in {share(found)}\n")
    return {"the paper's change is starred in 80%": bool(np.mean(found) >= 0.8)}


def main() -> None:
    people = sorted({row["path"].partition("_")[0] for row in manifest("senssmarttech")})
    values_ms: dict[str, list[list[float | None]]] = {"each alone": [], "aligned": []}
    starred = []
    for person in people:
        first, second = ([load(f"senssmarttech/{person}_rest_{take}.edf")] for take in (1, 2))
        before = measure_intervals(first)
        aligned = measure_intervals(second, before)
        values_ms["each alone"].append(pep_ms(before, measure_intervals(second)))
        values_ms["aligned"].append(pep_ms(before, aligned))
        starred += [person] if real_changes(before, aligned) else []
    rows, targets = [], {"compare stars at most one person": len(starred) <= 1}
    for method, pairs_ms in values_ms.items():
        gaps_ms = np.abs(np.diff(np.array(pairs_ms, dtype=np.float64)))[:, 0]
        reported = np.isfinite(gaps_ms)
        agree = gaps_ms[reported] <= TOLERANCE_MS
        rows.append((method, share(reported), share(agree), f"{np.nanmax(gaps_ms):.1f}"))
        targets[f"{method}: 75% reported"] = reported.mean() >= 0.75
        targets[f"{method}: 95% agree"] = agree.mean() >= 0.95
    harness.print_table(("PEP", "Pairs reported", "Within 12 ms", "Largest gap, ms"), rows)
    print("Starred by compare:", *starred or ["nobody"], end="\n\n")
    harness.require(targets | valve_replacement())


if __name__ == "__main__":
    main()
