"""The forced response: how each location's distribution follows the covariates and the seasons.

covariates     The columns x of the design: covariates, harmonics, and the terms that curve or differ by season.
selection      Left-out stretches choose those terms.
distribution   The mean, the spread, the skewness and the tails, as functions of x.
persistence    How much memory the residuals have, once the response has taken some along.
"""
