"""Draws against data.

`replicates` draws samples like the data. `cells`, `regions`, `extremes`, `texture`, `runs` and `variables` hold the
statistics, `uncertainty` their limits, and `catalogue` lists them. `held_out` scores new fields, and `report` words
the result.
"""
