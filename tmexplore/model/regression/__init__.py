"""The paper: a Gaussian-process regression for each location, on its nearest earlier neighbours. All is batched.

    yᵢ = fᵢ(xᵢ) + dᵢ εᵢ,    fᵢ ~ GP(0, dᵢ² Kᵢ),    dᵢ² ~ InverseGamma(α, β)

design               The training values, by rank.
paper, shrinkage     The terms of the prior, with their parameters, which `theta` lists.
prior, kernel        From θ to α, β and K.
posterior            After training, solved by `exact` or `low_rank`.
likelihood           What θ maximises.
predictor, law       A prediction's centre and variance, and from those its t distribution (`student`).
"""
