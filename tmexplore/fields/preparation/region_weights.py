"""From a box, a shape or a mask to the weights of a region's mean."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.geometry
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.roles import numbered_repeats
from tmexplore.fields.grid import Grid
from tmexplore.fields.preparation.forcing import cell_areas
from tmexplore.fields.preparation.region import checked_box, extent_of, inside_box

GEOJSON_SUFFIXES = (".geojson", ".json")
_NAMING = ("name", "label", "acronym", "abbrev", "id")


class EmptyRegionError(InputError):
    """The region holds no cell that has values."""


def named_regions(region: Any) -> dict[Any, Any] | None:
    """The regions of a dict, of several GeoJSON features or of regionmask, by name. None for a single one."""
    if hasattr(region, "polygons") and hasattr(region, "names"):
        return dict(zip(numbered_repeats(map(str, region.names)), region.polygons, strict=True))
    if isinstance(region, str | os.PathLike) and Path(region).suffix.lower() in GEOJSON_SUFFIXES:
        region = _read_json(Path(region))
    region = getattr(region, "__geo_interface__", region)
    if not isinstance(region, Mapping) or isinstance(region, xr.Dataset):
        return None
    if "type" not in region:
        if not region:
            raise InputError("The dict of regions is empty. Name one, as in {'Sahel': (-18, 40, 10, 20)}.")
        return dict(region)
    features = region.get("features")
    if not isinstance(features, list) or len(features) < 2:
        return None
    return dict(zip(numbered_repeats(map(_name_of, features, range(len(features)))), features, strict=True))


def _name_of(feature: Any, position: int) -> str:
    """A property that names it, or else its first text, its id or its number."""
    properties = feature.get("properties") if isinstance(feature, Mapping) else None
    if not isinstance(properties, Mapping):
        properties = {}
    by_key = {str(key).lower(): value for key, value in properties.items()}
    names = [by_key.get(key) for key in _NAMING]
    names += [it for it in properties.values() if isinstance(it, str)]
    names += [feature.get("id")] if isinstance(feature, Mapping) else []
    return next((str(it) for it in names if it not in (None, "")), str(position + 1))


def region_weights(region: Any, grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Of the `cells` that have values: their areas within the region, which sum to one."""
    weights = (_shares(region, grid) * cell_areas(grid))[cells]
    if not weights.sum() > 0:
        covered = "" if grid.points is None else f" They cover {extent_of(grid.points[cells])}."
        raise EmptyRegionError(
            f"The region holds the centre of none of the cells that have values.{covered} Choose a larger region."
        )
    return weights / weights.sum()


def _shares(region: Any, grid: Grid) -> np.ndarray:
    """How much of each cell belongs to the region."""
    is_file = isinstance(region, os.PathLike) or (isinstance(region, str) and not _is_numbers(region))
    if is_file and Path(region).suffix.lower() in GEOJSON_SUFFIXES:
        return _inside(_geometry(_read_json(Path(region))), grid)
    if is_file or isinstance(region, xr.DataArray | xr.Dataset) or _is_mask(region):
        return _mask(region, grid)
    if isinstance(region, Mapping) or hasattr(region, "__geo_interface__"):
        return _inside(_geometry(getattr(region, "__geo_interface__", region)), grid)
    points = _points(grid)
    return inside_box(points, checked_box(region, grid.geographic, points.shape[1]), grid.geographic)


def _is_numbers(text: str) -> bool:
    return "," in text and set(text) <= set("0123456789+-.,eE ")


def _is_mask(region: Any) -> bool:
    """A box has at most six numbers."""
    if isinstance(region, np.ndarray) and region.dtype == bool:
        return True
    return isinstance(region, np.ndarray | list) and np.asarray(region, dtype=object).size > 6


def _points(grid: Grid) -> np.ndarray:
    if grid.points is None:
        raise InputError(
            "A box or a shape needs coordinates, and these fields have none. Pass a mask instead."
        )
    return grid.points


def _mask(region: Any, grid: Grid) -> np.ndarray:
    if isinstance(region, xr.DataArray):
        # A mask made by comparing a field keeps that field's units.
        region = region.astype(float).drop_attrs(deep=False)
        if set(region.dims) < set(grid.dims):
            region = region.reindex_like(whole := grid.wrap(np.zeros(grid.size))).broadcast_like(whole)
    shares = np.nan_to_num(grid.flatten(region))
    if len(shares) != 1 or (shares < 0).any():
        raise InputError(
            "A mask is one field that is true or positive in the region, and false or 0 elsewhere."
        )
    return shares[0]


def _read_json(path: Path) -> Any:
    try:
        return json.loads(path.expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the region {path}: {error.strerror}. Check its name.") from None
    except ValueError as error:
        raise InputError(f"{path.name} is not GeoJSON ({error}). Export the region again.") from None


def _geometry(shape: Any) -> shapely.Geometry:
    """The union of all that a GeoJSON object holds."""
    try:
        features = shape["features"] if shape["type"] == "FeatureCollection" else [shape]
        geometries = [it["geometry"] if it["type"] == "Feature" else it for it in features]
        parts = [shapely.make_valid(shapely.geometry.shape(it)) for it in geometries if it]
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"The region is not valid GeoJSON ({error!r}). Pass a polygon, or a box.") from None
    geometry = shapely.union_all(parts)
    if not geometry.area > 0:
        raise InputError("The region has no area. Pass a polygon; for a single place, use interpolate().")
    return geometry


def _inside(geometry: shapely.Geometry, grid: Grid) -> np.ndarray:
    if _points(grid).shape[1] < 2:
        raise InputError("A shape needs two coordinates, and these fields have one. Pass the ends (x0, x1).")
    x, y = _points(grid).T[:2]
    turns = (-360, 0, 360) if grid.geographic else (0,)
    return np.any([shapely.intersects_xy(geometry, x + turn, y) for turn in turns], axis=0)
