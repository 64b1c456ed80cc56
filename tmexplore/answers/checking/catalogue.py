"""Every measure: what it is called, what it says, and what mends it. To add one, write its statistic and list it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tmexplore.answers.checking import (
    cells,
    extremes,
    regions,
    response,
    runs,
    scores,
    texture,
    variables,
)
from tmexplore.answers.checking.comparison import Finding
from tmexplore.answers.checking.remedies import RemedyName
from tmexplore.answers.checking.report import Use


class Probe(NamedTuple):
    name: str
    use: Use
    statistic: Callable[..., Finding | None]
    """None where it does not apply."""
    meaning: str
    faults: tuple[str, ...]
    """What the draws do if the value is too low, and if it is too high; or one for both."""
    remedies: tuple[RemedyName, ...] = ("defaults",)
    """The first that the model does not have yet is advised."""
    aim: str = ""
    """Its name among the statistics of calibration."""


LEVEL = Probe(
    "bias, in standard deviations",
    "single cells",
    cells.level,
    "The draws' mean less the data's, over the whole domain.",
    ("are too low", "are too high"),
    ("margins",),
    "quantiles",
)
MEANS = Probe(
    "error of the cells' means",
    "single cells",
    cells.means,
    "The typical difference between a cell's mean in the draws and in the data, in standard deviations.",
    ("have the wrong mean in places",),
)
SPREAD = Probe(
    "spread of the median cell",
    "single cells",
    cells.spread,
    "The standard deviation of a middling cell, the draws' over the data's.",
    ("vary too little", "vary too much"),
    aim="spread",
)
SPREADS = Probe(
    "error of the cells' spreads",
    "single cells",
    cells.spreads,
    "The typical difference between the size of a cell's anomalies in the draws and in the data.",
    ("have the wrong spread in places",),
)
SHAPE = Probe(
    "error of the cells' distribution",
    "single cells",
    cells.shape,
    "The largest difference between the distribution functions of the standardised values.",
    ("have a distribution of the wrong shape",),
    ("margins",),
    "quantiles",
)
BEYOND_BOUNDS = Probe(
    "share beyond the bounds",
    "single cells",
    cells.beyond_bounds,
    "The share of drawn values that cannot occur, such as negative rain.",
    ("hold impossible values",),
    ("margins",),
)
ON_BOUNDS = Probe(
    "share on the bounds, less the data's",
    "single cells",
    cells.on_bounds,
    "How much more often a drawn value lies on a bound, as a dry day does.",
    ("lie on a bound too seldom", "lie on a bound too often"),
    ("margins",),
    "quantiles",
)
SKILL = Probe(
    "CRPS over that of resampling the data",
    "single cells",
    scores.skill,
    "How well the draws forecast a held-out value, beside the training fields themselves. Lower is better.",
    ("forecast worse than the training fields themselves do",),
)
COVERAGE = Probe(
    "90% coverage of the held-out coefficients",
    "single cells",
    scores.coverage,
    "The share of held-out values inside their 90% interval, given the locations before them.",
    ("come from intervals that are too narrow", "come from intervals that are too wide"),
)
LOG_SCORE = Probe(
    "held-out log-score, less that of left-out training fields",
    "single cells",
    scores.log_score,
    "How much more the held-out fields surprise the model than training fields do that it is refitted without.",
    ("do not foresee the held-out fields",),
)
DOMAIN_SPREAD = Probe(
    "spread of the domain's mean",
    "regions",
    regions.domain_spread,
    "The standard deviation of the mean over all cells, the draws' over the data's.",
    ("vary too little in the domain's mean", "vary too much in the domain's mean"),
    aim="domain",
)
REGION_SPREAD = Probe(
    "spread of the median region",
    "regions",
    regions.region_spread,
    "The standard deviation of the mean over a sixth of the domain, the draws' over the data's.",
    ("vary too little in regional means", "vary too much in regional means"),
)
PATTERN_SPREAD = Probe(
    "spread of the leading pattern",
    "regions",
    regions.pattern_spread,
    "The standard deviation of the first principal component, the draws' over the data's.",
    ("have too weak a leading pattern", "have too strong a leading pattern"),
    aim="pattern",
)
BETWEEN_REGIONS = Probe(
    "largest error of the correlation between regions",
    "regions",
    regions.between_regions,
    "Whether regions rise and fall together, or against each other, as they do in the data.",
    ("link distant regions wrongly",),
)
BY_DISTANCE = Probe(
    "largest error of the correlation by distance",
    "regions",
    regions.by_distance,
    "Whether the correlation of two cells fades with their distance as it does in the data.",
    ("have the wrong correlation between cells",),
)
ROUGHNESS = Probe(
    "roughness",
    "regions",
    regions.roughness,
    "The mean step from a cell to its neighbour, the draws' over the data's.",
    ("are too smooth", "are too rough"),
    aim="roughness",
)
LARGE_SCALES = Probe(
    "spread at the larger scales",
    "regions",
    partial(regions.variance_by_scale, is_fine=False),
    "Variance by spatial scale, from 16 cells up: the draws' spread over the data's, where they differ most.",
    ("vary too little at some scale", "vary too much at some scale"),
)
WET_SHARE = Probe(
    "spread of the share of the domain that is wet",
    "regions",
    regions.wet_share,
    "How much the area that is off its bounds varies from field to field, the draws' over the data's.",
    ("are too evenly wet from field to field", "swing too much between wet and dry"),
    ("margins",),
)
REGIONAL_COVERAGE = Probe(
    "90% coverage of the held-out regional means",
    "regions",
    scores.regional_coverage,
    "The share of the held-out fields' regional means that lie inside the draws' 90% range.",
    ("miss the held-out regional means",),
)
REACH = Probe(
    "reach beyond the data, in ranges",
    "extremes",
    extremes.reach,
    "How far the most extreme drawn value lies outside the range of all training values.",
    ("reach absurd values",),
    ("margins",),
)
RARE_VALUES = Probe(
    "size of rare values",
    "extremes",
    extremes.rare_values,
    "The mean size of the highest or the lowest hundredth of the anomalies, the draws' over the data's.",
    ("have too mild extremes", "have too wild extremes"),
    ("margins",),
    "quantiles",
)
JOINT_EXCEEDANCES = Probe(
    "error of joint exceedances by distance",
    "extremes",
    extremes.joint_exceedances,
    "The chance that a cell is in its outer tenth when another one is: the largest error at any distance.",
    ("have extremes of the wrong extent",),
    ("texture",),
)
DRY_EVERYWHERE = Probe(
    "share of fields that are dry everywhere, less the data's",
    "extremes",
    extremes.dry_everywhere,
    "How much more often 99% of a drawn field lies on the lower bound.",
    ("are dry everywhere too seldom", "are dry everywhere too often"),
    ("margins",),
)
FINE_SCALES = Probe(
    "spread at the finest scales",
    "texture",
    partial(regions.variance_by_scale, is_fine=True),
    "Variance by spatial scale, below 16 cells: the draws' spread over the data's, where they differ most.",
    ("have too little fine detail", "have too much fine detail"),
    ("texture",),
)
UNEVENNESS = Probe(
    "unevenness of fine detail",
    "texture",
    texture.unevenness,
    "How far a field's fine detail gathers in some places and spares others, the draws' over the data's.",
    (
        "are evenly speckled where the data have sharp and smooth patches",
        "gather their fine detail in too few places",
    ),
    ("texture",),
)
ALIGNMENT = Probe(
    "alignment of fine detail along fronts",
    "texture",
    texture.alignment,
    "How far the steps between cells share a direction over some distance, the draws' over the data's.",
    ("have speckles where the data have fronts", "have fronts that the data lack"),
    ("texture",),
)
ANNUAL_CYCLE = Probe(
    "error of the means by month",
    "time",
    runs.annual_cycle,
    "The part of the annual cycle that the draws miss, in standard deviations of a region or a pattern.",
    ("miss the annual cycle",),
    ("season",),
)
DAILY_CYCLE = Probe(
    "error of the means by hour",
    "time",
    runs.daily_cycle,
    "The part of the daily cycle that the draws miss, in standard deviations of a region or a pattern.",
    ("miss the daily cycle",),
    ("season",),
)
TREND = Probe(
    "error of the trend",
    "time",
    runs.trend,
    "The part of the trend that the draws miss, in standard deviations of a region or a pattern.",
    ("miss a trend",),
    ("trend",),
)
RESPONSE = Probe(
    "error of the response to the covariates",
    "time",
    runs.response,
    "The part of the response that the draws miss, in standard deviations of a region or a pattern.",
    ("do not follow the covariates",),
    ("response",),
)
DOMAIN_RESPONSE = Probe(
    "response of the domain's mean",
    "time",
    response.domain_response,
    "How steeply the area-weighted mean follows a covariate, the draws' over the data's.",
    ("follow the covariates too weakly", "follow the covariates too strongly"),
    ("response",),
)
CURVATURE = Probe(
    "error of the response's curvature",
    "time",
    response.curvature,
    "The bend in a cell's response that the draws miss, in its standard deviations, where that is largest.",
    ("miss a bend in the response",),
    ("response",),
)
SEASONAL_RESPONSE = Probe(
    "error of the response by season",
    "time",
    response.seasonal_response,
    "The seasonal part of a cell's response that the draws miss, in its standard deviations, where that is largest.",
    ("miss how the response differs by season",),
    ("season", "response"),
)
PERSISTENCE = Probe(
    "lag-1 correlation, less the data's",
    "time",
    runs.persistence,
    "How much more a drawn field resembles the one a step before it.",
    ("forget too quickly", "persist too long"),
    ("memory",),
)
LONG_PERSISTENCE = Probe(
    "correlation beyond lag 1, less the data's",
    "time",
    runs.long_persistence,
    "The same for 2 to 48 steps, at the lag where draws and data differ most.",
    ("forget too quickly", "persist too long"),
    ("memory",),
)
LONG_DOMAIN_MEANS = Probe(
    "spread of the domain's mean over many steps",
    "time",
    partial(runs.long_means, of_domain=True),
    "The standard deviation of that mean over a 25th or a fifth of the record, the draws' over the data's.",
    ("vary too little in the domain's long means", "vary too much in the domain's long means"),
    ("memory",),
)
LONG_MEANS = Probe(
    "spread of means over many steps",
    "time",
    runs.long_means,
    "The standard deviation of a cell's mean over a 25th or a fifth of the record, the draws' over the data's.",
    ("vary too little in their long means", "vary too much in their long means"),
    ("memory",),
)
RHYTHM = Probe(
    "autocorrelation of the leading pattern, less the data's",
    "time",
    runs.rhythm,
    "Whether the largest pattern lasts and swings back as it does in the data, at the lag where they differ most.",
    ("lack the rhythm of the leading pattern",),
    ("memory",),
)
TRAVEL = Probe(
    "travel, less the data's",
    "time",
    runs.travel,
    "How much better a cell foretells the one downstream than the other way round, as a correlation.",
    ("have weather that does not travel",),
    ("memory",),
)
HOT_SPELLS = Probe(
    "length of hot spells",
    "time",
    runs.hot_spells,
    "How long a cell stays in its highest fifth, the draws' over the data's.",
    ("have spells that end too soon", "have spells that last too long"),
    ("memory",),
)
DRY_SPELLS = Probe(
    "length of dry or cold spells",
    "time",
    runs.dry_spells,
    "How long a cell stays on its lower bound, or else in its lowest fifth, the draws' over the data's.",
    ("have spells that end too soon", "have spells that last too long"),
    ("memory",),
)
LINK = Probe(
    "error of the cells' correlation with {other}",
    "variables together",
    variables.link,
    "The typical error of the correlation between the two variables in one cell.",
    ("link the variables wrongly",),
)
ORDER = Probe(
    "share of values that break the order with {other}",
    "variables together",
    variables.order,
    "In the data one variable never exceeds the other, as a minimum never exceeds its maximum.",
    ("break an order between the variables that the data always keep",),
)

IN_TIME = (
    ANNUAL_CYCLE,
    DAILY_CYCLE,
    TREND,
    RESPONSE,
    DOMAIN_RESPONSE,
    CURVATURE,
    SEASONAL_RESPONSE,
    PERSISTENCE,
    LONG_PERSISTENCE,
    LONG_MEANS,
    LONG_DOMAIN_MEANS,
    RHYTHM,
    TRAVEL,
    HOT_SPELLS,
    DRY_SPELLS,
)
AGAINST_TRAINING = (
    *(LEVEL, MEANS, SPREAD, SPREADS, SHAPE, BEYOND_BOUNDS, ON_BOUNDS),
    *(
        DOMAIN_SPREAD,
        REGION_SPREAD,
        PATTERN_SPREAD,
        BETWEEN_REGIONS,
        BY_DISTANCE,
        ROUGHNESS,
        LARGE_SCALES,
        WET_SHARE,
    ),
    *(REACH, RARE_VALUES, JOINT_EXCEEDANCES, DRY_EVERYWHERE, FINE_SCALES, UNEVENNESS, ALIGNMENT),
    *IN_TIME,
)
# Their names then start with "held-out". So do those of any measure in time that the training fields cannot give.
AGAINST_BOTH = LEVEL, MEANS, SPREAD, ON_BOUNDS, DOMAIN_SPREAD, ROUGHNESS, RARE_VALUES, PERSISTENCE
AGAINST_HELD_OUT = SKILL, REGIONAL_COVERAGE
OF_PREDICTIONS = COVERAGE, LOG_SCORE
OF_PAIRS = LINK, ORDER
# What even a few draws show.
QUICK = REACH, LEVEL, SPREAD, ROUGHNESS, BEYOND_BOUNDS, ON_BOUNDS
