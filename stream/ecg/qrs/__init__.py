"""The stages of the R-peak detector, in the order in which a sample meets them.

- `slopes` resamples the ECG's slope to 125 Hz. One sample at that rate is called a tick.
- `candidates` finds the waves that may be QRS complexes.
- `evidence` scores each against the patient's usual beat, which `template` learns and
  `template_update` replaces.
- `series` adds the rhythm, and finds the likeliest sequence of beats.
- `decision` reports beats, `searchback` adds those that were skipped, and `fiducial` places the
  mark on the R-peak.

Each stage keeps its state in a numpy record, which numba passes around at no cost.
"""
