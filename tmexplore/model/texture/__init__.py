"""Texture: one small network, shared by all locations, that corrects each prediction by what lies around it.

A regression learns from n fields, but all locations together hold n N examples of how a field continues. The map
predicts a value as centre + scale · error, with a t-distributed error. With texture that error is an increasing
function of a t-distributed innovation, and the network chooses the function from the earlier neighbours. So the map
stays triangular, with an exact density and an exact inverse.

`stencil` puts every neighbourhood in one form, and `features` describes it. `network` turns that into a warp, `sweeps`
carries fields through the warps, and `training` learns from `examples`.
"""
