"""The options of a transport map: checked once, and turned into the models that a fit tries."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from tmexplore import registry
from tmexplore.errors import InputError, Remedy, check_choice, check_flag, check_integer
from tmexplore.model.margins.bounds import check_bounds
from tmexplore.model.regression.theta import TERMS, Parameters, Structure, check_theta
from tmexplore.model.runtime.engine import check_device, check_memory_limit

PAPER_OPTIONS: dict[str, Any] = {
    "shrinkage": "none",
    "noise": "constant",
    "bounds": None,
    "approximation": "exact",
    "gaps": "drop",
    "season": False,
    "memory": 0,
    "texture": False,
}
WHOLE_MODEL = Remedy("use the whole model", "simplified", False)
# A year of months. Longer memory is better modelled with covariates.
LONGEST_MEMORY = 12


def _choice(name: str, value: object) -> str:
    return check_choice(name, value, registry.choices(name))


def _for_each_variable(value: Any, check: Callable[[Any], Any]) -> Any:
    return {name: check(own) for name, own in value.items()} if isinstance(value, Mapping) else check(value)


def _names(covariates: object) -> tuple[str, ...]:
    names = [covariates] if isinstance(covariates, str) else () if covariates is None else covariates
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(
            "covariates are names of coordinates along the samples, as in covariates=['warming']. "
            "Attach values with fields.assign_coords(warming=...)."
        )
    return tuple(dict.fromkeys(names))


def _check_memory(memory: object) -> int | str:
    if isinstance(memory, str):
        return check_choice("memory", memory, ["auto"])
    return check_integer("memory", int(memory) if isinstance(memory, bool) else memory, 0, LONGEST_MEMORY)


class MapOptions:
    """A triangular transport map from fields to independent standard normal coefficients.

    The defaults suit independent fields, such as the members of an ensemble. For a run, name what drives it with
    `covariates`, `season` and `memory`.

    Parameters
    ----------
    nonlinear : bool
        Whether each location's regression on its neighbours may be nonlinear.
    shrinkage : {"auto", "matern", "none"}
        "matern" starts each regression from kriging. "auto" tries with and without, and keeps the one that
        predicts left-out training fields better.
    marginal : {"auto", "identity", "log", "sqrt", "yeo-johnson"} or dict
        "auto" learns each location's distribution, and "identity" learns none. The others start from that
        transform. For several variables, it may be a mapping from their names.
    metric : {"distance", "correlation"}
        What orders the locations and finds their neighbours.
    max_neighbors : int
        The most neighbours that a regression may read.
    theta : dict, optional
        Hyperparameters to use as they are, without optimising. Where an option is "auto", their names decide it.
    memory_limit : int, optional
        In bytes. By default, half of what is free.
    device : str
        Where torch computes.
    seed : int
        Fixes the fit's random choices.
    noise : {"auto", "adaptive", "constant"}
        "adaptive" lets a regression's noise follow its neighbours, and "constant" is the paper's. "auto" is
        adaptive except with ``shrinkage="none"``.
    simplified : bool
        Ignore the uncertainty of the regressions, as the paper's S-linear and S-nonlin do.
    progress : bool, optional
        Whether long calls draw a bar. By default they do in terminals and notebooks, unless the environment has
        ``TMEXPLORE_PROGRESS=0``.
    bounds : "auto", None, (low, high) or dict
        The least and the greatest possible value, with None for an open end. "auto" finds them, and `notes` says
        why. An order between variables that the data never break is kept too, unless this is None. For several
        variables, it may be a mapping from their names.
    covariates : list of str
        Names of coordinates along `sample`, such as the warming, that move each location's mean and spread.
    season : bool
        Model the annual cycle, and the daily one if the steps are shorter than a day.
    memory : int or "auto"
        How many earlier steps each field depends on. "auto" chooses on left-out stretches, and may find none.
    gaps : {"drop", "learn"}
        "drop" leaves out every cell that is ever missing, and "learn" fits to the incomplete fields.
    approximation : {"auto", "exact", "low-rank"}
        The cost of "exact" grows with the cube of the number of fields, and that of "low-rank" in proportion.
        "auto" is exact for few fields.
    calibrate : bool
        End with a small correction that makes whole draws as variable as the training fields. Without it, the
        model is as the likelihood leaves it.
    response : {"auto", "linear"}
        "auto" lets the response to the covariates curve and differ by season, where left-out stretches support that.
        "linear" is one straight line for each location.
    texture : bool
        Add a small network that learns fronts and smooth patches from all locations together. The fit and the
        draws take several times as long.

    Attributes
    ----------
    history : list of FitStep
        The steps of the fit.

    Examples
    --------
    >>> fields = tmx.prepare(tmx.datasets.load("north-america-temperature"), coarsen=4)
    >>> tm = tmx.TransportMap().fit(fields[:20])
    >>> tm.sample(100, seed=1).sizes["sample"]
    100
    """

    def __init__(
        self,
        nonlinear: bool = True,
        shrinkage: str = "auto",
        marginal: str | Mapping[str, str] = "auto",
        metric: str = "distance",
        max_neighbors: int = 30,
        theta: Mapping[str, float] | None = None,
        memory_limit: int | None = None,
        device: str = "cpu",
        seed: int = 0,
        *,
        noise: str = "auto",
        simplified: bool = False,
        progress: bool | None = None,
        bounds: object = "auto",
        covariates: Sequence[str] = (),
        season: bool = False,
        memory: int | str = 0,
        gaps: str = "drop",
        approximation: str = "auto",
        calibrate: bool = True,
        texture: bool = False,
        response: str = "auto",
    ) -> None:
        self.nonlinear = check_flag("nonlinear", nonlinear)
        self.shrinkage = _choice("shrinkage", shrinkage)
        self.marginal = _for_each_variable(marginal, lambda own: _choice("marginal", own))
        self.metric = _choice("metric", metric)
        self.max_neighbors = check_integer("max_neighbors", max_neighbors, 1, 200)
        self.memory_limit = check_memory_limit(memory_limit)
        self.device = check_device(device)
        self.seed = check_integer("seed", seed, 0)
        self.noise = _choice("noise", noise)
        self.simplified = check_flag("simplified", simplified)
        self.progress = progress
        self.bounds = _for_each_variable(bounds, check_bounds)
        self.covariates = _names(covariates)
        self.season = check_flag("season", season)
        self.memory = _check_memory(memory)
        self.gaps = _choice("gaps", gaps)
        self.approximation = _choice("approximation", approximation)
        self.calibrate = check_flag("calibrate", calibrate)
        self.texture = check_flag("texture", texture)
        self.response = _choice("response", response)
        self.given_theta = None if theta is None else check_theta(theta, nonlinear)
        self.is_paper = False
        if simplified and noise == "adaptive":
            raise InputError("A simplified map has constant noise.", WHOLE_MODEL)
        if simplified and self.texture:
            raise InputError("A simplified map has no texture.", WHOLE_MODEL)
        if self.given_theta is not None:
            parameters_from(self, self.given_theta)

    def options(self) -> dict[str, Any]:
        """As JSON can hold them. θ and the device are left out."""
        names = [name for name in registry.OPTIONS if name != "iterations"]
        return {name: getattr(self, name) for name in (*names, "memory_limit")}


def is_for_runs(options: MapOptions) -> bool:
    return bool(options.covariates or options.season or options.memory)


def check_fit(options: MapOptions, variables: list[Hashable], has_predictors: bool) -> None:
    if options.is_paper and (len(variables) > 1 or has_predictors):
        raise InputError("The paper's model has one variable and no predictors. Use TransportMap() instead.")
    for option in ("marginal", "bounds"):
        value = getattr(options, option)
        if isinstance(value, dict) and (unknown := [name for name in value if name not in variables]):
            raise InputError(f"{option} names {unknown}, and the variables are {variables}. Use their names.")


def structures_to_try(options: MapOptions, has_coordinates: bool) -> list[Structure]:
    adaptive = options.noise == "adaptive" or (
        options.noise == "auto" and options.shrinkage != "none" and not options.simplified
    )
    choices = {"none": [False], "matern": [True], "auto": [True, False] if has_coordinates else [False]}
    return [
        _structure(options, nonlinear=options.nonlinear, matern=matern, coarse=matern, adaptive=adaptive)
        for matern in choices[options.shrinkage]
    ]


def _structure(options: MapOptions, **terms: bool) -> Structure:
    if options.is_paper:
        return Structure.of("none", **terms)
    return Structure.of("pooled" if terms["matern"] else "own", **terms)


def parameters_from(options: MapOptions, entries: Mapping[str, float]) -> Parameters:
    """From a user's θ. Where an option is "auto", its keys decide."""
    present = {name: [key for key in term.parameters if key in entries] for name, term in TERMS.items()}
    wanted = {name: bool(keys) for name, keys in present.items()} | {"nonlinear": options.nonlinear}
    for name, off, term in (("shrinkage", "none", "matern"), ("noise", "constant", "adaptive")):
        if (option := getattr(options, name)) == off and present[term]:
            raise InputError(
                f"theta has {', '.join(present[term])}, which {name}={off!r} does not use. Drop them."
            )
        wanted[term] = wanted[term] if option == "auto" else option != off
    return Parameters.of(_structure(options, **wanted), entries)
