"""The likelihood's gradients against central differences."""

import numpy as np

from tmexplore.model.regression.likelihood import log_likelihood_terms, terms_and_gradients


def assert_gradients(design, structure, theta, ranks, step=1e-5):
    gradients = terms_and_gradients(design, structure, theta, ranks)[1]
    for column, name in enumerate(structure.names):
        up, down = (
            log_likelihood_terms(design, structure, theta | {name: theta[name] + move}, ranks)
            for move in (step, -step)
        )
        np.testing.assert_allclose(
            gradients[:, column], (up - down) / (2 * step), step, step / 5, err_msg=name
        )
