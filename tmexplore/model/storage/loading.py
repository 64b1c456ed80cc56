"""`load`: any saved model, as the class that saved it."""

import os
from pkgutil import resolve_name
from typing import Any

from tmexplore import registry
from tmexplore.errors import InputError
from tmexplore.model.storage.format import damaged, read_model


def load(
    path: str | os.PathLike[str],
    *,
    memory_limit: int | None = None,
    device: str = "cpu",
    progress: bool | None = None,
) -> Any:
    """The `TransportMap`, `MixtureMap` or `BayesianMap` that `save` wrote. No code in the file is run."""
    saved = read_model(path, memory_limit, device)
    if saved.kind not in {kind.constructor for kind in registry.KINDS.values()}:
        raise InputError(
            f"This file holds a {saved.kind!r}, which a newer tmexplore wrote. Upgrade tmexplore."
        )
    try:
        return resolve_name(f"tmexplore:{saved.kind}").restore(saved, device=device, progress=progress)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
