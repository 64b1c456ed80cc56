"""`tmexplore exceedance`, `return-level` and `interpolate`."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from tmexplore.cli import batch, inputs
from tmexplore.errors import InputError, check_integer
from tmexplore.fields.remarks import counted
from tmexplore.model.output import answers, export
from tmexplore.model.output.netcdf import write_draws
from tmexplore.model.output.provenance import Provenance, origin
from tmexplore.model.tasks.interpolation.interpolation import Interpolator


def _alone(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items


def exceedance(arguments: Namespace) -> None:
    _answer(arguments, "exceedance")


def return_level(arguments: Namespace) -> None:
    _answer(arguments, "return_level")


def _answer(arguments: Namespace, method: str) -> None:

    model = batch.transport_map(arguments, "give chances or return levels")
    arguments.other_inputs = arguments.area or []
    if arguments.output:
        batch.check_output(arguments)
    at = {name: _alone([value for own, value in arguments.at if own == name]) for name, _ in arguments.at}
    request = {
        "region": arguments.area and _alone(arguments.area),
        "at": at or None,
        "predictors": inputs.read_predictors(arguments, model),
    } | inputs.given(arguments, "below", "per", "variable", "confidence", "n")
    seed = export.recorded_seed(arguments.seed)
    result = answers.with_interval(getattr(model, method)(_alone(arguments.numbers), seed=seed, **request))
    if not arguments.output:
        print(answers.as_csv(result).replace("\r\n", "\n"), end="", flush=True)
        return
    if _is_table(arguments.output):
        answers.write_tables(arguments.output, [result])
    else:
        made = Provenance.of(model, method=method, seed=seed, details=export.request_details(**request))
        answers.write_answer(arguments.output, result, model.internals.space.dims, made)
    inputs.tell(arguments, f"Wrote {arguments.output}.")


def _is_table(path: str) -> bool:
    return Path(path).suffix.lower() == ".csv"


def interpolate(arguments: Namespace) -> None:

    n = check_integer("-n", arguments.n, 1)
    members = check_integer("--members", arguments.members, 0, n if n > 1 else 0)
    model = batch.transport_map(arguments, "interpolate")
    arguments.other_inputs = [arguments.to]
    batch.check_output(arguments)
    fields = inputs.read_fields(arguments, model)
    interpolator = Interpolator(model.internals.chain, _places(arguments.to))
    seed = export.recorded_seed(arguments.seed)
    batches = answers.interpolated(interpolator, fields, n, members, seed, model.progress)
    if _is_table(arguments.output):
        answers.write_tables(arguments.output, batches)
    else:
        details = {"to": os.path.basename(arguments.to), "draws": n}
        made = Provenance.of(model, method="interpolate", seed=seed, given=origin(fields), details=details)
        write_draws(arguments.output, batches, made)
    places = counted(len(interpolator.places.cells), "place")
    inputs.tell(
        arguments, f"Wrote {counted(fields.sizes['sample'], 'field')} at {places} to {arguments.output}."
    )


def _places(word: str) -> str | float:
    if os.path.exists(os.path.expanduser(word)):
        return word
    try:
        return float(word)
    except ValueError:
        raise InputError(f"--to is neither a file nor a spacing: {word}. Check its name.") from None
