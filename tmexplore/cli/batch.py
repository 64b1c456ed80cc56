"""`tmexplore fit`, `sample`, `simulate`, `fill` and `score`."""

import os
import re
import secrets
import warnings
from argparse import Namespace
from typing import Any

from tmexplore import registry
from tmexplore.answers.simulation import Simulation
from tmexplore.atomic import check_writable, written_atomically
from tmexplore.cli import wording
from tmexplore.cli.flags import flag_of
from tmexplore.cli.inputs import describe_start, given, read_fields, read_predictors, read_start, tell
from tmexplore.cli.scenario import read_scenario
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators import TransportMap, load
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import notes, safe_csv
from tmexplore.fields.opening.sources import find_paths
from tmexplore.fields.opening.suspicious_values import CORRELATED, keeping_empty_samples
from tmexplore.fields.remarks import counted
from tmexplore.fields.time.clocks import Labelled
from tmexplore.model.fitting.options import is_for_runs
from tmexplore.output import export
from tmexplore.output.files import as_dataset, is_for_each_member, path_of_member, write_answer, write_draws
from tmexplore.output.provenance import Provenance, origin, request_details

DRAWS = 100
MOST_FILES = 100_000  # more in one folder slow a shared file system down


def _running(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, "memory_limit", "device") | {"progress": False if arguments.quiet else None}


def seed_of(arguments: Namespace) -> int:
    """Without a seed of the user's, a fresh one, so that the file can name it."""
    return secrets.randbits(31) if arguments.seed is None else arguments.seed


def _admit_fields(arguments: Namespace, model: FieldModel, count: int, what: str, each: int = 1) -> None:
    """Refuses `count` things of `each` fields that the disk cannot hold."""
    size = count * each * model.internals.space.n_cells
    model.internals.batching.admit_file(path_of_member(arguments.output, 0), f"{count:,} {what}", size)


def check_output(arguments: Namespace, members: range | None = None) -> None:
    """Before the work, not after it. Each of the `members` may get a file of its own."""
    outputs = [arguments.output]
    if is_for_each_member(arguments.output):
        if members is None:
            raise InputError(
                "Only sample and simulate write a file for each {member}. Choose another output."
            )
        if len(members) > MOST_FILES:
            raise InputError(
                f"That would be {len(members):,} files. Ask for at most {MOST_FILES:,}, or for one file."
            )
        outputs = [path_of_member(arguments.output, member) for member in members]
    existing = {target: output for output in outputs if (target := check_writable(output)).exists()}
    inputs = [
        name
        for names in given(arguments, "files", "predictors", "start", "other_inputs").values()
        for name in names
    ]
    inputs += given(arguments, "map", "stations").values()
    # What is neither a file nor a pattern is an example, a number of steps, or an error of the reader's.
    inputs = [name for name in inputs if os.path.exists(os.path.expanduser(name)) or set(name) & set("*?[")]
    paths = find_paths(inputs) if inputs else []
    for target, output in existing.items():
        # Files, not names: a disk may ignore case, and a file may have several links.
        if any(map(target.samefile, paths)):
            raise InputError(f"{output} is also an input, and would be lost. Choose another output.")
        if wording.ON_WINDOWS:
            try:
                target.open("r+b").close()
            except PermissionError:
                raise InputError(
                    f"{output} is read-only or open in another program, so Windows cannot replace it. Close it, or "
                    "choose another output."
                ) from None


def _model_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in registry.OPTIONS if name in arguments}


def _unfitted(arguments: Namespace, name: str, options: dict[str, Any]) -> Any:
    kind = registry.KINDS[name]
    # The paper's map names its own values for these two.
    allowed = (*kind.options, *("shrinkage", "noise") * (name == "paper"))
    unused = [flag_of(option) for option in options if option not in allowed]
    if "covariates" not in allowed:
        unused += map(flag_of, given(arguments, "warming", "predictors"))
    if unused:
        raise InputError(f"{unused[0]} does not apply to --model {name}. Leave it out.")
    if arguments.warming:
        options = options | {"covariates": ["warming", *options.get("covariates", ())]}
    model = kind.make(**options, **_running(arguments))
    _hush_if_modelled(model)
    return model


def _hush_if_modelled(model: FieldModel) -> None:
    """Opening warns that a plain map takes correlated fields as independent."""
    if isinstance(model, TransportMap) and is_for_runs(model):
        warnings.filterwarnings("ignore", f".*{CORRELATED}")


def loaded(arguments: Namespace) -> FieldModel:
    model = load(arguments.map, **_running(arguments))
    _hush_if_modelled(model)
    return model


def _fit(arguments: Namespace, model: Any, fields: Labelled, predictors: Any) -> None:
    # This one has been given as a warning, or does not apply.
    remarks = [note for note in notes(fields) if CORRELATED not in note]
    tell(arguments, *remarks, f"Fitting {fields.sizes['sample']} fields.")
    model.fit(fields, **({} if predictors is None else {"predictors": predictors}))
    tell(arguments, *model.notes)


def transport_map(arguments: Namespace, command: str) -> TransportMap:
    model = loaded(arguments)
    if not isinstance(model, TransportMap):
        raise InputError(f"A {type(model).__name__} cannot {command}. Fit it without --model.")
    return model


def _share(arguments: Namespace, n: int) -> range:
    """Which of the n members are this job's, counting from 0."""
    check_integer("-n", n, 1)
    if given(arguments, "job", "first_member") and arguments.seed is None:
        raise InputError("Numbered members are fixed by a seed. Pass --seed, the same in every job.")
    job, jobs = arguments.job or (1, 1)
    if jobs > n:
        raise InputError(f"{jobs:,} jobs cannot share {n:,} members. -n counts those of all jobs together.")
    return range((job - 1) * n // jobs, job * n // jobs)


def _members(arguments: Namespace, share: range) -> range:
    """The numbers of those members."""
    first = check_integer("--first-member", arguments.first_member or 0, 0)
    return range(first + share.start, first + share.stop)


def fit(arguments: Namespace) -> None:
    model = _unfitted(arguments, arguments.model, _model_options(arguments))
    check_output(arguments)
    _fit(arguments, model, read_fields(arguments), read_predictors(arguments))
    model.save(arguments.output)
    tell(arguments, f"Wrote {arguments.output}.")
    if not (arguments.quiet or arguments.no_check):
        try:
            tell(arguments, model.check().verdict)
        except KeyboardInterrupt:
            tell(arguments, "The model is saved, and its check was interrupted.")


def sample(arguments: Namespace) -> None:
    model = loaded(arguments)
    predictors = read_predictors(arguments, model)
    if predictors is None and arguments.fields != slice(None):
        raise InputError("--fields applies only to --predictors. Add that, or leave it out.")
    count = 1 if predictors is None else len(predictors)
    n = arguments.n if arguments.n is not None else count if count > 1 else DRAWS
    if count not in (1, n):
        raise InputError(
            f"There are {count:,} fields of the predictors for {n:,} draws. Choose one with --fields, leave -n "
            "out, or draw several of each with tmexplore simulate."
        )
    share = _share(arguments, n)
    members = _members(arguments, share)
    check_output(arguments, members)
    _admit_fields(arguments, model, len(share), "draws")
    request: dict[str, Any] = {
        "at": arguments.at and dict(arguments.at),
        "predictors": predictors[share.start : share.stop] if count > 1 else predictors,
        "first_member": members.start if given(arguments, "job", "first_member") else None,
    }
    seed = seed_of(arguments)
    made = Provenance.of(model, seed=seed, details=request_details(**request))
    write_draws(arguments.output, export.draws(model, len(share), seed, **request), made, members.start)
    tell(arguments, f"Wrote {counted(len(share), 'draw')} to {arguments.output}.")


def simulate(arguments: Namespace) -> None:
    model = transport_map(arguments, "simulate runs")
    members = _members(arguments, _share(arguments, arguments.n))
    region = _regions(arguments.mean_of)
    arguments.other_inputs = [words[-1] for words in arguments.mean_of or ()]
    if region is not None and is_for_each_member(arguments.output):
        raise InputError("--mean-of writes all members to one file. Leave {member} out of its name.")
    check_output(arguments, members)
    scenario, start = read_scenario(arguments, model), read_start(arguments, model)
    at, predictors = arguments.at and dict(arguments.at), read_predictors(arguments, model)
    if isinstance(scenario, int) and region is None:
        _admit_fields(arguments, model, scenario, "steps")
    simulation = Simulation.of(model.internals.chain, model.internals.reader, scenario, start, at, predictors)
    source = ", ".join(map(os.path.basename, arguments.files))
    made = Provenance.of(
        model,
        method="simulate",
        seed=seed_of(arguments),
        given=None if start is None else describe_start(start, arguments),
        details=request_details(
            scenario=f"{scenario} steps" if isinstance(scenario, int) else source,
            at=at,
            predictors=predictors,
            first_member=members.start,
            region=region,
        ),
    )
    tell(arguments, *notes(simulation.labels))
    runs, steps = counted(len(members), "run"), counted(simulation.n_steps, "step")
    if region is None:
        _admit_fields(arguments, model, len(members), "runs", simulation.n_steps * simulation.n_pathways)
        most = export.fields_at_once(model)
        pieces = simulation.pieces(len(members), made.seed, members.start, model.progress, most)
        write_draws(arguments.output, pieces, made, n_steps=simulation.n_steps)
    else:
        means = simulation.runs(model.internals.batching, len(members), made.seed, members.start, region)
        write_answer(arguments.output, as_dataset(means), (), made)
        runs = f"the regional means of {runs}"
    each = f", for each of {simulation.n_pathways:,} pathways," * (simulation.n_pathways > 1)
    tell(arguments, f"Wrote {runs} of {steps}{each} to {arguments.output}.")


def _regions(flags: list[list[str]] | None) -> Any:
    """From the words after each --mean-of. A name comes before a file or a box, and is no number."""
    regions: dict[str | None, Any] = {}
    for words in flags or ():
        is_named = len(words) > 1 and not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", words[0])
        name, place = (words[0], words[1:]) if is_named else (None, words)
        if name in regions or (regions and None in (name, *regions)):
            raise InputError("Several regions need a name each, as in --mean-of Sahel -18 40 10 20.")
        regions[name] = place[0] if len(place) == 1 else place
    return regions.get(None, regions) or None


def fill(arguments: Namespace) -> None:
    options = {name: value for name, value in _model_options(arguments).items() if name != "seed"}
    if arguments.map and options:
        raise InputError(f"{flag_of(next(iter(options)))} does not apply to a saved --map. Leave it out.")
    check_integer("-n", arguments.n, 2)
    check_integer("--members", arguments.members, 0)
    check_output(arguments)
    saved = arguments.map and transport_map(arguments, "fill")
    model = saved or _unfitted(arguments, "map", options | {"gaps": "learn"})
    with keeping_empty_samples():
        fields, predictors = read_fields(arguments, saved), read_predictors(arguments, saved)
    if not saved:
        _fit(arguments, model, fields, predictors)
    _admit_fields(arguments, model, fields.sizes["sample"], "filled fields", 2 + arguments.members)
    n, seed = max(arguments.n, arguments.members), seed_of(arguments)
    details = request_details(completions=n, predictors=predictors)
    made = Provenance.of(model, method="fill", seed=seed, given=origin(fields), details=details)
    write_draws(arguments.output, export.filled(model, fields, n, arguments.members, seed, predictors), made)
    tell(arguments, f"Wrote {counted(fields.sizes['sample'], 'filled field')} to {arguments.output}.")


def score(arguments: Namespace) -> None:
    model = loaded(arguments)
    if arguments.output:
        check_output(arguments)
    table = export.score_table(model, read_fields(arguments, model), read_predictors(arguments, model))
    if arguments.output:
        with written_atomically(arguments.output) as temporary:
            temporary.write_bytes(safe_csv(table).encode())
    else:
        print(safe_csv(table).replace("\r\n", "\n"), end="", flush=True)
    tell(arguments, f"Mean log-score of {len(table)} fields: {table['log_score'].mean():.4f}")
