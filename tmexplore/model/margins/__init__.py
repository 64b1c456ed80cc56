"""Make each cell Gaussian first: a chain of increasing steps from the user's values to the regressions'.

step         The chain. Start here.
bounds       Where values end. Those on a bound are `censored`.
transforms   A root or a log, and a `spline` that all cells share. The paper's are `fixed`.
shape        Each cell's own spline.
tails        The last step, which calibration sets.
"""
