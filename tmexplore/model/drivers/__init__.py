"""Shifting the mean by fields that are known beforehand: the past, other variables and predictors.

shift       The formula. Start here.
local       Each location reads the known fields around it, and its fine scales follow theirs.
patterns    The leading patterns follow a vector autoregression instead, and the rest of the field their past.
selection   Left-out stretches choose how many patterns, and how many steps back.
stability   What is left to the local part must die away.
learning    The parts, put together.
"""
