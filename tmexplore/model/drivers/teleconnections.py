"""How everything else follows the coupled patterns, as remote seas warm some months after El Niño.

What the other parts leave of a field is regressed on those patterns' last amplitudes. Nothing feeds back into them, so
a run is as stable as it was.
"""

from dataclasses import replace

import numpy as np

from tmexplore.model.drivers.local import CrossValidation
from tmexplore.model.margins.drivers import Drivers

# Two steps give a pattern's state and its tendency.
STEPS = 2
# Each location has its own coefficients, which are mostly noise. Left-out fields choose how much of them to keep.
SHARES = np.linspace(0, 1, 11)


def with_teleconnections(
    drivers: Drivers, order: int, known: np.ndarray, response: np.ndarray, validation: CrossValidation
) -> Drivers:
    """The variable's own past comes first in `known`. It and the response are (location, field)."""
    assert drivers.patterns is not None
    assert drivers.pattern_weights is not None
    coupled = drivers.patterns[:, : drivers.coupled]
    on_past = np.kron(np.eye(min(order, STEPS)), coupled)
    readers = np.pad(on_past, ((0, len(known) - len(on_past)), (0, 0)))
    amplitudes = readers.T @ known
    residuals = response - drivers.standard_shift(known)
    outside = residuals - coupled @ (coupled.T @ residuals)

    forecasts = np.empty(residuals.shape)
    for rows in validation.folds:
        others = np.setdiff1d(np.arange(residuals.shape[1]), rows)
        forecasts[:, rows] = outside[:, others] @ np.linalg.pinv(amplitudes[:, others]) @ amplitudes[:, rows]
    share = min(SHARES, key=lambda share: validation.loss(residuals - share * forecasts))
    if not share:
        return drivers
    return replace(
        drivers,
        teleconnections=share * outside @ np.linalg.pinv(amplitudes),
        pattern_weights=np.c_[drivers.pattern_weights, readers],
    )
