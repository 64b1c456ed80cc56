"""Rebuild tmexplore/maps/coastlines.npz from Natural Earth's public-domain land outlines.

python scripts/make_coastlines.py land-50m.json      # that file is in the npm package world-atlas
"""

import json
import sys
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parents[1] / "tmexplore" / "maps" / "coastlines.npz"


def main(path: str) -> None:
    topology = json.loads(Path(path).read_text())
    scale, shift = (topology["transform"][name] for name in ("scale", "translate"))
    lines = []
    for arc in topology["arcs"]:
        points = np.cumsum(arc, axis=0) * scale + shift
        # Polygons are closed along the date line and around the South Pole, where there is no coast.
        artificial = (np.abs(points[:, 0]) > 179.99) | (points[:, 1] < -89)
        breaks = np.flatnonzero(artificial[1:] & artificial[:-1]) + 1
        lines += [line for line in np.split(points, breaks) if len(line) > 1]
    hundredths = np.rint(np.concatenate(lines) * 100).astype(np.int16)
    np.savez_compressed(TARGET, hundredths=hundredths, ends=np.cumsum([len(line) for line in lines]))


if __name__ == "__main__":
    main(sys.argv[1])
