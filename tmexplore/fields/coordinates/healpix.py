"""The centres of HEALPix cells, from a grid mapping."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmexplore.errors import InputError
from tmexplore.fields.remarks import NAME_COORDINATES


def resolution(attrs: Mapping[Any, Any]) -> tuple[int, bool]:
    """`nside` and whether the order is nested, from CF's attributes or the earlier `healpix_` ones."""
    level = attrs.get("refinement_level", attrs.get("healpix_level", attrs.get("level")))
    nside = attrs.get("healpix_nside", None if level is None else 2 ** int(level))
    order = str(attrs.get("indexing_scheme", attrs.get("healpix_order", ""))).strip().lower()
    if nside is None or order not in ("nest", "nested", "ring"):
        raise InputError(
            "The HEALPix grid mapping must give refinement_level (or healpix_nside) and an indexing_scheme "
            f"(or healpix_order) of 'nested' or 'ring'; it has {dict(attrs)}. Add them.",
            NAME_COORDINATES,
        )
    return int(nside), order != "ring"


def centres(cells: np.ndarray, nside: int, nested: bool) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes in degrees."""
    import healpix

    lon, lat = healpix.pix2ang(nside, cells.astype(np.int64), nest=nested, lonlat=True)
    return lon % 360, lat
