"""batram and veccs, the authors' packages, driven as their documentation recommends."""

import numpy as np
import torch
import xarray as xr

from tmexplore.fields import Layout
from tmexplore.ordering import embed

try:
    from batram.legmods import Data, SimpleTM
    from veccs import orderings2
except ImportError as error:
    MISSING: str | None = f"batram and veccs do not import ({error}), so there are no ratios to them."
else:
    MISSING = None

RECIPES = {"getting started": (200, 0.01), "quick": (20, 0.1)}


def order(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    start = int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
    ranks = np.asarray(orderings2.maximin_ordering(points, start))
    return ranks, orderings2.find_prev_nearest_neighbors(points[ranks], np.arange(len(points)), max_nn=30)


class Batram:
    """Fields standardised by cell, in chordal maximin order with 30 neighbours."""

    def __init__(self, train: xr.DataArray) -> None:
        self.layout = Layout.of(train)
        points = embed(self.layout.points, self.layout.geographic)
        self.order, neighbors = order(points)
        values = self.layout.to_matrix(train)[:, self.order]
        self.mean, self.sd = values.mean(axis=0), values.std(axis=0, ddof=1)
        self.data = Data.new(
            torch.as_tensor(points[self.order]).float(), self._tensor(train), torch.as_tensor(neighbors)
        )

    def _tensor(self, fields: xr.DataArray) -> torch.Tensor:
        return torch.as_tensor((self.layout.to_matrix(fields)[:, self.order] - self.mean) / self.sd).float()

    def fit(self, recipe: str) -> None:
        epochs, rate = RECIPES[recipe]
        torch.manual_seed(0)
        self.map = SimpleTM(self.data)
        optimizer = torch.optim.Adam(self.map.parameters(), lr=rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs)
        self.map.fit(epochs, rate, batch_size=128, optimizer=optimizer, scheduler=schedule, silent=True)

    @torch.no_grad()
    def draw(self) -> torch.Tensor:
        return self.map.cond_sample(num_samples=1)

    @torch.no_grad()
    def log_score(self, fields: xr.DataArray) -> float:
        return float(np.log(self.sd).mean() - self.map.score(self._tensor(fields)).mean() / len(self.sd))
