import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from tmexplore import InputError
from tmexplore.ordering import embed, maximin_ordering, order_gaps_last
from tmexplore.ordering.metrics import Correlation


def greedy(distance, taken):
    order = list(taken)
    nearest = distance[order].min(axis=0)
    while len(order) < len(distance):
        nearest[order] = -1
        order.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, distance[order[-1]])
    return np.array(order)


def assert_is_maximin(ordering, distance, first=1):
    """Holds however ties are broken."""
    ranked = distance[np.ix_(ordering.order, ordering.order)]
    nearest = ranked[:first].min(axis=0)
    for rank in range(first, len(ranked)):
        assert nearest[rank] == pytest.approx(nearest[rank:].max(), rel=1e-7)
        assert nearest[rank] == pytest.approx(ordering.length_scales[rank] * ordering.unit, rel=1e-7)
        found = ordering.neighbors[rank]
        expected = np.sort(ranked[rank, :rank])[: len(found)]
        assert (found[len(expected) :] == -1).all()
        assert found.max() < rank
        np.testing.assert_allclose(ranked[rank, found[: len(expected)]], expected, rtol=1e-7)
        nearest = np.minimum(nearest, ranked[rank])


def lattice(lon, lat):
    return np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)


def test_reference():
    reference = json.loads((Path(__file__).parent / "algorithm1.json").read_text())
    ordering = maximin_ordering(np.array(reference["coords"]), max_neighbors=reference["m"])
    assert ordering.order.tolist() == reference["order"]
    assert ordering.neighbors.tolist() == reference["neighbors"]
    np.testing.assert_allclose(ordering.length_scales, reference["length_scales"], rtol=1e-9)


@given(st.integers(3, 1500), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_equals_the_greedy_rule(size, dim, seed, clustered):
    points = np.random.default_rng(seed).normal(size=(size, dim)) ** (5 if clustered else 1)
    distance = cdist(points, points)
    centre = np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()
    ordering = maximin_ordering(points, max_neighbors=7)
    np.testing.assert_array_equal(ordering.order, greedy(distance, [centre]))
    assert_is_maximin(ordering, distance)


@pytest.mark.parametrize("geographic", [False, True])
def test_grids_full_of_ties(geographic):
    points = lattice(np.arange(0, 360, 6.0), np.arange(-87, 88, 6.0))
    embedded = embed(points, geographic)
    assert_is_maximin(maximin_ordering(points, geographic), cdist(embedded, embedded))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("lon", [np.arange(0, 360, 7.2), np.arange(-20.1, 31, 1.7) % 360])
def test_the_file_order_and_longitude_convention_do_not_matter(lon, dtype):
    points = lattice(lon, np.arange(-60.3, 70, 4.1)).astype(dtype)
    shuffle = np.random.default_rng(0).permutation(len(points))
    other = points[shuffle]
    other[:, 0] = (other[:, 0] + dtype(180)) % dtype(360) - dtype(180)
    expected, found = maximin_ordering(points, True), maximin_ordering(other, True)
    np.testing.assert_array_equal(shuffle[found.order], expected.order)
    np.testing.assert_array_equal(found.neighbors, expected.neighbors)


@pytest.mark.parametrize("with_coords", [False, True])
def test_correlation_metric(with_coords):
    rng = np.random.default_rng(1)
    values, points = rng.normal(size=(12, 1300)).cumsum(axis=1), rng.random((1300, 2))
    reach = Correlation.TAPER_RANGE * np.linalg.norm(np.ptp(points, axis=0))
    taper = np.exp(-cdist(points, points) / reach) if with_coords else 1
    distance = np.sqrt(np.maximum(1 - np.abs(np.corrcoef(values.T)) * taper, 0))
    assert_is_maximin(maximin_ordering(points if with_coords else None, values=values), distance)


def test_gaps_come_last_in_maximin_order():
    points = np.random.default_rng(2).random((400, 2))
    ordering = maximin_ordering(points)
    ranked = points[ordering.order]
    is_gap = ranked[:, 0] > 0.6
    found = order_gaps_last(ordering, is_gap, ranked)
    assert is_gap[found.order].tolist() == sorted(is_gap)
    assert_is_maximin(found, cdist(ranked, ranked), first=int((~is_gap).sum()))


def test_coincident_locations_are_refused():
    with pytest.raises(InputError, match="coincide"):
        maximin_ordering(np.array([[0.0, 0], [1, 1], [1, 1], [2, 0]]))
