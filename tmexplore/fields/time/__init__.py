"""What a time axis is, and what period a stamp stands for.

`dates` and `calendars` calculate with times. `stamps` reads them as people write them, and `decoding` as CF counts
them. `clocks` says which coordinate is the time axis, `runs` which sample follows which, and `patterns` whether
the values depend on time.
"""
