"""`tmexplore fit`, `sample` and `score`."""

import os
import sys
from argparse import Namespace
from typing import Any

from tmexplore import datasets, registry
from tmexplore.errors import InputError
from tmexplore.fields import notes, open_fields, prepare, safe_csv, split
from tmexplore.fields.opening.sources import find_paths
from tmexplore.model import load
from tmexplore.model.storage.atomic import check_writable, written_atomically
from tmexplore.model.storage.export import score_table, stream_draws

OPENING = ("variable", "sample_dims", "coords", "geographic", "missing", "group", "sheet")
TABLE = ("layout", "header", "delimiter", "decimal", "encoding")
PREPARATION = ("region", "coarsen", "period", "months", "detrend", "deseasonalize", "every")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def _running(arguments: Namespace) -> dict[str, Any]:
    return _given(arguments, "memory_limit", "device") | {"progress": False if arguments.quiet else None}


def _tell(arguments: Namespace, *lines: str) -> None:
    for line in [] if arguments.quiet else lines:
        print(line, file=sys.stderr)


def _is_example(files: list[str]) -> bool:
    return len(files) == 1 and files[0] in datasets.names() and not os.path.exists(files[0])


def _check_output(arguments: Namespace) -> None:
    """Before the work, not after it."""
    target, files = check_writable(arguments.output), getattr(arguments, "files", [])
    inputs = [*([] if _is_example(files) else files), *([arguments.map] if "map" in arguments else [])]
    if inputs and target in [path.resolve() for path in find_paths(inputs)]:
        raise InputError(f"{arguments.output} is also an input, and would be lost. Choose another output.")


def _fields(arguments: Namespace, model: Any = None) -> Any:
    options = _given(arguments, *OPENING, *TABLE)
    if len(options.get("variable", ())) == 1:
        (options["variable"],) = options["variable"]
    if arguments.select:
        options["select"] = dict(arguments.select)
    steps = {name: value for name, value in _given(arguments, *PREPARATION).items() if value is not False}
    if _is_example(arguments.files):
        fields = datasets.load(arguments.files[0])
    elif model is not None and not options and not steps and arguments.split is None:
        # The map knows its variable and coordinates, and can score a lone field.
        fields = model.training.layout.grid.read(arguments.files)
    else:
        fields = open_fields(arguments.files, **options)
    fields = prepare(fields, **steps) if steps else fields
    return _own_part(fields, arguments, is_training=model is None).isel(sample=arguments.fields)


def _own_part(fields: Any, arguments: Namespace, is_training: bool) -> Any:
    if not _given(arguments, "split", "held_out", "split_seed"):
        return fields
    if arguments.split_seed is not None and arguments.split != "random":
        raise InputError("--split-seed applies only to --split random. Add that, or leave it out.")
    by, seed = arguments.split or "last", arguments.split_seed or 0
    train, test = split(fields, by, seed=seed, **_given(arguments, "held_out"))
    part = train if is_training else test
    # Otherwise --fields :20 would be the earliest twenty, and no random choice.
    is_cut = by == "random" and arguments.fields != slice(None)
    return prepare(part, split="random", seed=seed) if is_cut else part


def fit(arguments: Namespace) -> None:
    options = _given(
        arguments, "shrinkage", "noise", "marginal", "metric", "max_neighbors", "iterations", "seed"
    )
    kind = registry.KINDS[arguments.model]
    # The paper's map names its own values for these two.
    allowed = (*kind.options, *("shrinkage", "noise") * (arguments.model == "paper"))
    if unused := [name for name in options if name not in allowed]:
        raise InputError(f"--{unused[0]} does not apply to --model {arguments.model}. Leave it out.")
    model = kind.make(nonlinear=not arguments.linear, **options, **_running(arguments))
    _check_output(arguments)
    fields = _fields(arguments)
    _tell(arguments, *notes(fields), f"Fitting {fields.sizes['sample']} fields.")
    model.fit(fields).save(arguments.output)
    _tell(arguments, *model.notes, f"Wrote {arguments.output}.")


def sample(arguments: Namespace) -> None:
    model = load(arguments.map, **_running(arguments))
    _check_output(arguments)
    stream_draws(model, arguments.output, arguments.n, arguments.seed)
    _tell(arguments, f"Wrote {arguments.n:,} draws to {arguments.output}.")


def score(arguments: Namespace) -> None:
    model = load(arguments.map, **_running(arguments))
    if arguments.output:
        _check_output(arguments)
    table = score_table(model, _fields(arguments, model))
    if arguments.output:
        with written_atomically(arguments.output) as temporary:
            temporary.write_bytes(safe_csv(table).encode())
    else:
        print(safe_csv(table).replace("\r\n", "\n"), end="", flush=True)
    _tell(arguments, f"Mean log-score of {len(table)} fields: {table['log_score'].mean():.4f}")
