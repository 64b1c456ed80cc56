"""Shifting the mean by fields that are known beforehand: the past, other variables and predictors.

`driving` puts the parts together:

local             Each location reads the known fields around it.
surprises         Its fine scales follow theirs.
patterns          The leading patterns follow a vector autoregression instead.
teleconnections   The rest of the field follows their past.
selection         Left-out stretches choose how many patterns, and how many steps back.
stability         What is left to the local part must die away.
"""
