"""The maximin ordering and its neighbour sets, on plain arrays."""

from tmexplore.ordering.geometry import embed
from tmexplore.ordering.ordering import Ordering, maximin_ordering, order_gaps_last

__all__ = ["Ordering", "embed", "maximin_ordering", "order_gaps_last"]
