"""`device="cuda"` beside the CPU: whether scores and draws agree, and how long they take."""

import warnings
from collections.abc import Iterator

import numpy as np
import torch
import xarray as xr
from scipy.ndimage import gaussian_filter

import tmexplore as tmx
from benchmarks.common import heading, table, timed


def run(steps: int, rows: int, columns: int, is_rain: bool = False) -> xr.DataArray:
    """Smooth noise that warms."""
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((steps, rows, columns)), (0.5, 1.5, 1.5))
    warming = np.linspace(0, 1, steps)
    values = (
        noise / noise.std()
        + 0.1 * np.random.default_rng(1).standard_normal(noise.shape)
        + warming[:, None, None]
    )
    coords = {
        "time": xr.date_range("1900", periods=steps, freq="YS"),
        "lat": np.linspace(-60, 60, rows),
        "lon": np.linspace(0, 240, columns),
    }
    fields = xr.DataArray(np.maximum(values, 0) ** 2 if is_rain else values, coords, tuple(coords), "value")
    return tmx.open_fields(fields.assign_coords(warming=("time", warming)))


CASES = {
    "20 fields, 20,000 cells": (lambda: run(24, 100, 200), {}),
    "A run of 200 steps, 1,800 cells": (lambda: run(204, 30, 60), {"covariates": "warming", "memory": 1}),
    "Rain with texture, 40 fields, 800 cells": (lambda: run(44, 20, 40, True), {"texture": True}),
}


def rows() -> Iterator[list[str]]:
    tmx.TransportMap(device="cuda").fit(run(10, 6, 6))
    for name, (make, options) in CASES.items():
        fields = make()
        for device in ("cpu", "cuda"):
            fit, model = timed(lambda: tmx.TransportMap(device=device, **options).fit(fields[:-4]))
            drawing, draws = timed(lambda: model.simulate(fields[:20], 20, seed=0), 2)
            filled = model.fill(fields[-1].where(fields.lat < 30), 20, seed=0)
            figures = model.log_score(fields[-4:]), float(draws.std()), float(filled.std("sample").mean())
            yield [name, device, f"{fit:.1f}", f"{drawing:.2f}", *(f"{it:.4f}" for it in figures)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", tmx.DataWarning)
    if not torch.cuda.is_available():
        raise SystemExit("This needs a CUDA device.")
    heading(torch.cuda.get_device_name())
    table(
        ["Data", "Device", "Fit (s)", "400 fields (s)", "Score", "Spread of runs", "Of filled gaps"], rows()
    )
