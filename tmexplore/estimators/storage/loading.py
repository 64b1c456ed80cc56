"""`load`: any saved model, as the class that saved it."""

import os
from pkgutil import resolve_name
from typing import Any

from tmexplore import registry
from tmexplore.errors import InputError
from tmexplore.estimators.storage.format import damaged, read_model


def load(
    path: str | os.PathLike[str],
    *,
    memory_limit: int | None = None,
    device: str = "cpu",
    progress: bool | None = None,
) -> Any:
    """Open a model that `save` wrote, in this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        The NetCDF file.
    memory_limit, device, progress : optional
        As for `TransportMap`. They belong to a machine, so those that the model was saved with are ignored.

    Returns
    -------
    TransportMap, MixtureMap or BayesianMap
        Fitted.

    Examples
    --------
    >>> tm.save("model.nc")
    >>> tmx.load("model.nc").theta == tm.theta
    True
    """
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
