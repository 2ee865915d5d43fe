"""Scores the shipped waveform classifier and AF detector, alone, on people they never saw.

The test part of each database is fixed in `training/rhythm/datasets.py`. None of senssmarttech
or of the Polar recording was trained on.
"""

import json

import edfio
import numpy as np

from precordia.tests.support import harness
from precordia.training.rhythm import atrial_scores, ventricular_scores
from precordia.training.rhythm.datasets import Databases


def chest_recordings(databases: Databases) -> dict[str, float]:
    """Verdicts on healthy people, half of them just after exercise, and on a Polar H10."""
    polar = databases.record("polar", "ectopy")
    leads = [(polar.leads_mv[0], polar.rate_hz)]
    for path in sorted(harness.data("senssmarttech").glob("*.edf")):
        ecg = next(s for s in edfio.read_edf(path).signals if "ecg" in s.label.lower())
        leads.append((ecg.data.astype(np.float32), ecg.sampling_frequency))
    waveform = [verdict for lead in leads for verdict in ventricular_scores.judge(*lead)]
    atrial = [verdict for lead in leads for verdict in atrial_scores.judge(*lead)]
    return {
        "seconds": len(waveform),
        "seconds_ventricular": sum(verdict.is_ventricular for verdict in waveform),
        "seconds_noise": sum(verdict.rhythm == "noise" for verdict in waveform),
        "percent_af": round(100 * np.mean([bool(v.is_fibrillation) for v in atrial]).item(), 1),
    }


def main() -> None:
    databases = Databases(harness.data("mitdb").parent)
    ventricular, atrial = ventricular_scores.score(databases), atrial_scores.score(databases)
    chest = chest_recordings(databases)
    print(json.dumps({"ventricular": ventricular, "atrial": atrial, "chest": chest}, indent=1))

    episodes, noise = ventricular["episodes"], ventricular["percent_called_noise"]
    false = {
        name: row["alerts"] / row["hours"] for name, row in ventricular["false_alerts"].items()
    }
    harness.require(
        {
            "95% of episodes in 10 s": episodes["named_within_10_s"] >= 0.95 * episodes["count"],
            "1 false alert an hour on vfdb and cudb": false["vfdb_cudb"] <= 1,
            "1 false alert in 10 h on mitdb and svdb": false["mitdb_svdb"] <= 0.1,
            "1 false alert an hour at 6 dB": false["mitdb_svdb_at_6_db"] <= 1,
            **{f"no alert on {name}": false[name] == 0 for name in ("running", "tele", "cinc2017")},
            "no alert on chest recordings": chest["seconds_ventricular"] == 0,
            "electrode noise is noise 95% of the time": noise["pure_em"] >= 95,
            "Holter ECG is noise 1% of the time": noise["mitdb_svdb"] <= 1,
            "AF F1 of 86 on cinc2017": atrial["cinc2017"]["f1"] >= 86,
            "AF sensitivity of 95% on mitdb": atrial["mitdb"]["sensitivity"] >= 95,
            "AF specificity of 98% on mitdb": atrial["mitdb"]["specificity"] >= 98,
        }
    )


if __name__ == "__main__":
    main()
