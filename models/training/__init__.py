"""From a labelled cohort to a scored bundle. Serving imports none of this."""
