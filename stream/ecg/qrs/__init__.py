"""The stages of the R-peak detector, in the order that a sample meets them.

`slopes` resamples, `waves` finds candidates, `evidence` weighs each against the usual beat that
`pattern` learns and `trains` replaces, `series` adds the rhythm, `judge` decides, `apex` marks.
Each stage keeps its state in a numpy record, which numba passes around at no cost.
"""
