"""From a labelled cohort to a scored bundle. Serving imports none of this."""

import os

# OpenMP's threads spin while they wait for each other, which makes fitting several times slower
# beside a monitor, or anything else that takes a core. It reads this when a learner is imported.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
