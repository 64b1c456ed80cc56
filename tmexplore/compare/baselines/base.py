"""What the baselines share: their options, and the margins between the user's values and their own."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from tmexplore import registry
from tmexplore.errors import InputError, check_choice, check_flag, check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import as_fields, usable_samples
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.space import Space
from tmexplore.model.data.training import Training
from tmexplore.model.margins.bounds import check_bounds
from tmexplore.model.margins.step import UNFORCED
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance, track


class Baseline(FieldModel):
    """A model of standardised values with the mean zero, behind the margins of a map.

    Each location has its own mean and a smooth local scale, unless `zero_mean` asks for the paper's version.
    """

    def __init__(
        self,
        zero_mean: bool = False,
        progress: bool | None = None,
        *,
        marginal: str = "auto",
        bounds: Any = "auto",
        seed: int = 0,
    ) -> None:
        self.zero_mean, self.progress = check_flag("zero_mean", zero_mean), progress
        self.marginal = check_choice("marginal", marginal, registry.choices("marginal"))
        self.bounds, self.seed = check_bounds(bounds), check_integer("seed", seed, 0)
        if self.zero_mean:
            if isinstance(self.bounds, tuple):
                raise InputError("The paper's baselines have no bounds. Leave out zero_mean= or bounds=.")
            self.marginal, self.bounds = "identity" if marginal == "auto" else marginal, None

    @abstractmethod
    def _learn(self, training: Training, values: np.ndarray, advance: Advance) -> None:
        """From standardised values, scaled so that their mean square estimates a new field's variance."""

    def fit(self, fields: Any) -> Self:
        """Learn the distribution of fields.

        Parameters
        ----------
        fields : xarray.DataArray
            (sample, ...space), of one variable with coordinates.

        Returns
        -------
        model
            Itself, with `sample`, `log_prob`, `log_score` and `check` as a `TransportMap` has them.

        Examples
        --------
        >>> tmx.compare.MaternField().fit(fields[:10]).n_locations == fields[0].size
        True
        """
        training = Training.of(
            usable_samples(as_fields(fields)),
            progress=self.progress,
            bounds=None if self.zero_mean else self.bounds,
        )
        if training.points is None:
            raise InputError(
                f"{type(self).__name__} needs coordinates. Name them with coords= in open_fields."
            )
        with single_threaded(), track("Fitting", None, self.progress) as advance:
            if self.zero_mean:
                latent = Latent.plain(training, self.marginal)
            else:
                latent = Latent.learn(training, self.marginal, self.bounds, self.seed)
            scaling, n = latent.scaling("none" if self.zero_mean else "pooled"), training.n_fields
            values = scaling.forward(latent.values, slice(None), UNFORCED)[0]
            # An estimated mean takes one field's worth of variance from these and adds one to a new field.
            self._learn(training, values * (1 if self.zero_mean else np.sqrt((n + 1) / (n - 1))), advance)
        self._learned, self._latent, self._margin = training, latent, latent.margin.then(scaling)
        return self

    def _reader_and_chain(self) -> tuple[InputReader, None]:
        assert self._learned is not None
        return InputReader(Space((self._learned,)), latents=(self._latent,)), None

    @property
    def notes(self) -> list[str]:
        """What the fit dropped and assumed."""
        return [*self.internals.training.describe(), *self._latent.notes, *self._latent.margin.describe()]
