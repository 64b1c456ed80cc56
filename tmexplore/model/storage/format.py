"""A fitted model as one flat NetCDF file. docs/file-format.md describes it."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields import Layout
from tmexplore.locking import NETCDF_LOCK
from tmexplore.model.execution.engine import Engine, check_device, check_memory_limit
from tmexplore.model.margins.powers import Marginal
from tmexplore.model.margins.step import Margin
from tmexplore.model.training import Training
from tmexplore.ordering import Ordering

FORMAT = "tmexplore map"
FORMAT_VERSION = 1


class Saved(NamedTuple):
    kind: str
    options: dict[str, Any]
    state: dict[str, Any]
    training: Training
    arrays: dict[str, xr.Variable]


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        reason = "it is a folder or a device" if target.exists() else "its folder does not exist"
        raise InputError(f"Cannot write {os.fspath(path)}: {reason}. Choose another path.")
    return target


@contextmanager
def written_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` on success, and is removed otherwise."""
    target = check_writable(path)
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except PermissionError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror}. Choose another path.") from error
    finally:
        temporary.unlink(missing_ok=True)


def _checksum(dataset: xr.Dataset) -> str:
    """Of all numbers, and of the attributes that the model is built from."""
    digest = hashlib.sha256()
    for name in ("model", "options", "state", "marginal", "length_unit"):
        digest.update(str(dataset.attrs[name]).encode())
    for name in sorted(map(str, dataset.variables)):
        if dataset[name].dtype.kind in "fiu":
            values = dataset[name].values.astype("<f8")
            digest.update(np.where(np.isnan(values), np.nan, values).tobytes())
    return digest.hexdigest()


def write_model(path: str | os.PathLike[str], saved: Saved) -> None:
    training, ordering = saved.training, saved.training.ordering
    dataset = (
        training.layout.to_dataset()
        .assign(
            training=(("field", "rank"), training.values),
            order=("rank", ordering.order.astype(np.int64)),
            neighbors=(("rank", "neighbor"), ordering.neighbors),
            length_scales=("rank", ordering.length_scales),
        )
        .assign(saved.arrays)
    )
    dataset.attrs |= {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "model": saved.kind,
        "options": json.dumps(saved.options),
        "state": json.dumps(saved.state),
        "marginal": json.dumps(
            asdict(next(iter(training.margin.steps), Marginal()))  # type: ignore[call-overload]
        ),
        "length_unit": repr(ordering.unit),
    }
    dataset.attrs["checksum"] = _checksum(dataset)
    with written_atomically(path) as temporary, NETCDF_LOCK:
        dataset.to_netcdf(temporary, engine="netcdf4")


def is_saved_model(path: str | os.PathLike[str]) -> bool:
    try:
        with (
            NETCDF_LOCK,
            xr.open_dataset(Path(path).resolve(strict=True), engine="netcdf4", decode_cf=False) as dataset,
        ):
            return str(dataset.attrs.get("format")) == FORMAT
    except Exception:
        return False


def damaged(path: str | os.PathLike[str], reason: object) -> InputError:
    return InputError(
        f"{Path(path).name} is damaged or is not a saved map ({reason}). Copy it again, or fit and save again."
    )


def read_model(path: str | os.PathLike[str], memory_limit: int | None, device: str) -> Saved:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {os.fspath(path)}. Give the path that the map was saved to.")
    try:
        with NETCDF_LOCK:
            dataset = xr.load_dataset(file.resolve(), engine="netcdf4", decode_cf=False)
    except Exception as error:
        raise damaged(path, "NetCDF cannot read it") from error
    attrs = dataset.attrs
    if str(attrs.get("format")) != FORMAT:
        raise InputError(f"{file.name} is not a saved map. If it holds fields, open it with open_fields.")
    try:
        version = int(attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{file.name} has format version {version}, from a newer tmexplore; this one reads up to "
                f"version {FORMAT_VERSION}. Upgrade tmexplore."
            )
        if version < 1 or _checksum(dataset) != attrs["checksum"]:
            raise ValueError("its checksum does not match")
        options, values = json.loads(attrs["options"]), dataset["training"].values
        arrays = [dataset[name].values for name in ("order", "neighbors", "length_scales")]
        ordering = Ordering(arrays[0], arrays[1], arrays[2], float(attrs["length_unit"]))
        options["memory_limit"] = check_memory_limit(memory_limit)
        engine = Engine.plan(
            len(values), values.shape[1], arrays[1].shape[1], options["memory_limit"], check_device(device)
        )
        training = Training(
            Layout.from_dataset(dataset),
            ordering,
            Margin((Marginal(**json.loads(attrs["marginal"])),)),
            values,
            engine,
            options["metric"] == "correlation",
        )
        variables = {str(name): variable for name, variable in dataset.variables.items()}
        return Saved(attrs["model"], options, json.loads(attrs["state"]), training, variables)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise damaged(path, error) from error
