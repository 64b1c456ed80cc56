"""A model before its θ: the terms, the whole margin, and the training values as the regressions see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmexplore.errors import InputError, Remedy
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.training import Training, canonical_order
from tmexplore.model.legacy import LegacyLaw, is_legacy, legacy_margin
from tmexplore.model.margins.step import UNFORCED, Margin, Scaling
from tmexplore.model.margins.tails import SLOPES, Tails, spline_of, unit_of
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.theta import UNCALIBRATED, Calibration, Structure, Theta
from tmexplore.model.runtime.threads import single_threaded


@dataclass(frozen=True, eq=False)
class Candidate:
    latent: Latent
    structure: Structure
    design: Design
    log_jacobian: float
    """What turns the likelihood of the design's values into one in the user's units."""

    @classmethod
    def of(cls, latent: Latent, structure: Structure) -> "Candidate":
        training = latent.training
        scaling = latent.scaling(structure.scaling)
        tensor = training.engine.tensor
        points = training.points
        ordering = training.ordering
        if points is None and "matern" in structure:
            raise InputError(
                "Matérn shrinkage needs coordinates, and these fields have none.",
                Remedy("do without it", "shrinkage", "none"),
            )
        effects = latent.effects[:, : 0 if structure.scaling == "none" else None].T
        unit = ordering.unit
        if points is not None and training.by_correlation:
            unit = float(np.linalg.norm(np.ptp(points, axis=0)))
        log_scales = np.log(ordering.length_scales)
        with single_threaded():
            design = Design(
                tensor(with_padding(scaling.forward(latent.values, slice(None), UNFORCED)[0])),
                tensor(ordering.neighbors[:, : structure.neighbors]),
                tensor(log_scales),
                None if points is None else tensor(points / unit),
                training.layout.geographic,
                training.engine,
                tensor(effects),
                min(training.inducing, len(latent.values)),
                float(log_scales[int(len(log_scales) ** (2 / 3) / 2)]),
            )
        return cls(
            latent,
            structure,
            design,
            latent.log_jacobian - design.degrees * float(np.log(scaling.scale).sum()),
        )

    @property
    def training(self) -> Training:
        return self.latent.training

    @property
    def scaling(self) -> Scaling:
        return self.latent.scaling(self.structure.scaling)

    @cached_property
    def sd(self) -> np.ndarray:
        """Each location's own standard deviation, in the design's units."""
        return self.latent.scaling("own").scale / self.scaling.scale

    @property
    def tail_unit(self) -> float:
        return unit_of(self.design.n_fields, self.design.degrees)

    def margin_at(self, calibration: Calibration = UNCALIBRATED) -> Margin:
        """The whole margin. Its last step takes latent values to those that the regressions read."""
        margin = self.latent.margin
        if is_legacy(calibration):
            extremes = None if self.latent.extrapolates else self.training.extremes
            return legacy_margin(margin, self.scaling, extremes, calibration)
        if not any(getattr(calibration, name) for name in ("shift", "far_tails", *SLOPES)):
            return margin.then(self.scaling)
        return margin.then(Tails(self.scaling, self.sd * self.tail_unit, spline_of(calibration)))

    def law_at(
        self, theta: Theta, calibration: Calibration = UNCALIBRATED, simplified: bool = False
    ) -> ErrorLaw:
        """How a regression's centre and variance become the distribution of a value."""
        kind = LegacyLaw if is_legacy(calibration) else ErrorLaw
        return kind.of(self.design, theta, calibration, simplified)

    def residuals(self, size: int) -> np.ndarray:
        """The design's values at the first ranks, (n, size), as if the covariates were at their mean.

        The fields come in their `canonical_order`.
        """
        values = self.design.values[:size].T.cpu().numpy()
        effects = self.design.effects.T.cpu().numpy()
        if effects.shape[1] > 1:
            values = values - effects[:, 1:] @ np.linalg.lstsq(effects, values)[0][1:]
        if self.training.is_before_format_4:
            return values
        order = canonical_order(self.latent.originals)
        # The design that fills a training field's gaps has one field less.
        return values[order[order < len(values)]]

    @property
    def n_values(self) -> int:
        return self.design.n_locations * self.design.degrees
