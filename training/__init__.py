"""Training and validating models on labelled recordings. The monitor imports none of this."""

import os

# By default OpenMP's threads spin while they wait, which makes fitting several times slower when
# anything else uses a core. OpenMP reads this variable when a training library is imported.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
