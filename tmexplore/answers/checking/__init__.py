"""A posterior predictive check: statistics of the data beside those of replicates, drawn under the same conditions.

A measure is one function under `@measure`, in `cells`, `regions`, `runs` or `scores`. `uncertainty` gives its limits.
"""
