"""`load`: any saved model, as the class that saved it."""

import os
from typing import Any

from tmexplore.errors import InputError
from tmexplore.model.mcmc.bayesian_map import BayesianMap
from tmexplore.model.mcmc.mixture_map import MixtureMap
from tmexplore.model.storage.format import damaged, read_model
from tmexplore.model.transport_map import TransportMap

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (TransportMap, MixtureMap, BayesianMap)}


def load(
    path: str | os.PathLike[str],
    *,
    memory_limit: int | None = None,
    device: str = "cpu",
    progress: bool | None = None,
) -> Any:
    """The `TransportMap`, `MixtureMap` or `BayesianMap` that `save` wrote. No code in the file is run."""
    saved = read_model(path, memory_limit, device)
    if saved.kind not in _KINDS:
        raise InputError(
            f"This file holds a {saved.kind!r}, which a newer tmexplore wrote. Upgrade tmexplore."
        )
    try:
        return _KINDS[saved.kind]._restore(saved, device=device, progress=progress)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
