"""The predictive distribution of each location of a batch, given its neighbours."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from tmexplore.model.regression.law import ErrorLaw, Usual
from tmexplore.model.regression.prior import noise_factor
from tmexplore.model.runtime.engine import slices_of

# The sums of so many entries stay in the cache from one step of a prediction to the next.
BLOCK_ENTRIES = 1 << 18


class Form(NamedTuple):
    """Either solver's predictions, from the features φ = (the neighbours' values y_c, k, the effects x*).

    k = a · P y_c + b · ρ, where ρ is the correlation of y_c with the inputs whose products are P y_c
    s = Q φ, whose rows are a triangular part, the centre, the level, and the leverage of the effects
    v = c · ‖y_c‖² + d + sign · ‖triangular part‖² + ‖leverage‖²
    """

    on_inputs: Tensor
    """(B, r, m): P, for the m neighbours that the kernel reads."""
    norms: Tensor
    squared_weights: Tensor
    """(B, m): those of the norm."""
    on_features: Tensor
    """Q."""
    constants: tuple[Tensor | float | None, ...]
    """a, b, c and d. None is zero."""
    sign: int
    start: int
    stops: list[int]
    """Each row of the triangular part is zero outside these features, counted among the m neighbours and k."""


@dataclass(eq=False)
class Predictor(ABC):
    """value = centre + √(β̃ / α̃ · (v + noise)) · t, where a subclass supplies the centre and v.

    Every array has a row for each location. A draw makes hundreds of predictions, so all that multiplies
    one vector is stacked into one matrix.
    """

    large: ClassVar[tuple[str, ...]]
    neighbors: Tensor
    level_slope: Tensor | None
    noise: Tensor
    """β̃ / α̃."""
    usual: Usual

    @property
    def rows(self) -> int:
        """How many sums one prediction takes."""
        return sum(getattr(self, name).shape[1] for name in self.large)

    @abstractmethod
    def regress(
        self, near: Tensor, effects: Tensor | None = None, has_leverage: bool = True
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The centre, v and the neighbours' level, each (B, 1, S).

        `effects` is x*, (p, S) or (p, 1). None stands for a one, and zeros for the covariates. Without leverage,
        v takes their coefficients as known.
        """

    @abstractmethod
    def form(self) -> Form: ...

    def near(self, values: Tensor) -> Tensor:
        """The neighbours' values (B, width, S) in fields (N + 1, S)."""
        return torch.embedding(values, self.neighbors)

    def predict(
        self, values: Tensor, law: ErrorLaw, effects: Tensor | None = None, has_leverage: bool = True
    ) -> tuple[Tensor, Tensor]:
        """The centre and scale of the predictive distribution, in fields (N + 1, S)."""
        size = len(self.neighbors)
        most = max(BLOCK_ENTRIES // (self.rows * values.shape[1]), 1)
        blocks = [self] if size <= most else map(self.part, slices_of(size, most))
        parts = [block.regress(block.near(values), effects, has_leverage) for block in blocks]
        centre, v, level = parts[0] if len(parts) == 1 else map(torch.cat, zip(*parts, strict=True))
        if law.simplified:
            return centre, self.noise.sqrt().expand_as(centre)
        noise = 1.0 if self.level_slope is None else noise_factor(level, self.level_slope)
        return law.centre_and_scale(centre, self.noise * (v + noise), self.usual)

    def part(self, rows: slice | list[int]) -> Self:
        def cut(item: Tensor | Usual | None) -> Tensor | Usual | None:
            if isinstance(item, Usual):
                return Usual(*(array[rows] for array in item))
            return None if item is None else item[rows]

        return type(self)(*map(cut, vars(self).values()))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: list[Self], storage: Tensor | None) -> Self:
        """The locations of all `parts`, with the large arrays in `storage` if there is any."""
        if storage is None and len(parts) == 1:
            return parts[0]
        arrays = {}
        start = 0
        size = sum(len(part.neighbors) for part in parts)
        for name, first in vars(parts[0]).items():
            pieces = [getattr(part, name) for part in parts]
            if isinstance(first, Usual):
                first = Usual(*map(torch.cat, zip(*pieces, strict=True)))
            elif storage is not None and name in cls.large:
                place = storage.view(-1)[start : (start := start + size * first[0].numel())]
                first = torch.cat(pieces, out=place.view(size, *first.shape[1:]))
            elif first is not None:
                first = torch.cat(pieces)
            arrays[name] = first
        return cls(**arrays)
