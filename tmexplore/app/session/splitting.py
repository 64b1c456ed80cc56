"""How many fields train and how many are held out, and what is wrong with a split."""

from typing import NamedTuple

import numpy as np

from tmexplore.app.session.loading import USUAL_FIELDS, Data
from tmexplore.datasets.registry import needs_many
from tmexplore.fields.remarks import counted
from tmexplore.fields.time.runs import member_codes

FEWEST_FIELDS = 3
# What one click on a trend, a season or memory may take, so that the fit stays quick.
MOST_FIELDS, MOST_VALUES, MOST_HELD_OUT = 2000, 2_000_000, 240
# A fit takes about 15 s at this many training values. The search looks at some 600 locations, so no more count.
QUICK_VALUES, SEARCHED_LOCATIONS = 170_000, 600
USUALLY_HELD_OUT = 100


class Split(NamedTuple):
    """The first `n_train` fields train, and the last `n_test` are held out."""

    n_train: int = USUAL_FIELDS
    n_test: int = 0


def _affordable(data: Data) -> int:
    """Most examples show what few fields can do. Others get as many as keep the fit within seconds."""
    sizes = [own.layout.n_locations for own in data.variables]
    if data.recipe.is_example and not needs_many(str(data.recipe.source)):
        return USUAL_FIELDS
    searched = sum(min(size, SEARCHED_LOCATIONS) for size in sizes)
    most = min(QUICK_VALUES // searched, MOST_VALUES // sum(sizes), MOST_FIELDS)
    # Steps that a second scenario shares with the first would train twice.
    return max(min([most, *np.flatnonzero(data.is_shared)]), USUAL_FIELDS)


def usual_split(data: Data) -> Split:
    """Four fifths train, or as many as are affordable. A split by member takes whole members."""
    count = data.count
    ends = data.member_ends if data.recipe.split == "member" else np.arange(1, count + 1)
    possible = ends[ends >= min(FEWEST_FIELDS, count)]
    n_train = max(possible[possible <= min(count * 4 // 5, _affordable(data))], default=possible[0])
    held_out = count - ends[ends >= n_train]
    wanted = min(max(n_train // 4 + 1, USUAL_FIELDS), USUALLY_HELD_OUT)
    return Split(int(n_train), int(min(held_out[held_out >= wanted], default=held_out.max())))


def split_in_words(data: Data, n_train: int, n_test: int) -> str:
    unused = data.count - n_train - n_test
    first, last = ("", "") if data.recipe.split == "random" else ("the first ", "the last ")
    testing = f"is tested on {last}{n_test:,}" if n_test else "none is held out"
    told = f"Of {data.count:,} fields, the model learns from {first}{n_train:,} and {testing}."
    if unused and (n_train, n_test) in (usual_split(data), split_for_runs(data)) and not data.is_shared.any():
        return f"{told} More would make it better, and slower."
    return told


def split_for_runs(data: Data) -> Split:
    """Runs need many fields. The last run is held out, less the steps that it shares, or else the last fifth."""
    count = data.count
    members = member_codes(data.fields)
    last = int(np.argmax(members == members[-1]))
    is_whole = last >= count // 3 and (members[last:] == members[-1]).all()
    n_train = last if is_whole else max(count * 4 // 5, min(count, FEWEST_FIELDS))
    n_test = min(count - max([n_train, *(np.flatnonzero(data.is_shared) + 1)]), MOST_HELD_OUT)
    size = sum(own.layout.n_locations for own in data.variables)
    return Split(min(n_train, int(np.clip(MOST_VALUES // size, 3 * USUAL_FIELDS, MOST_FIELDS))), int(n_test))


def split_for(data: Data, previous: Data, split: Split) -> Split:
    """After other settings for the same source. The user's own split stays while it still makes sense."""
    by_member = data.recipe.split == "member"
    if by_member and (previous.recipe.split != "member" or data.count != previous.count):
        return usual_split(data)
    is_own = split != usual_split(previous)
    is_restacked = data.count != previous.count and data.opened is not previous.opened
    return split if is_own and sum(split) <= data.count and not is_restacked else usual_split(data)


def split_warnings(data: Data, n_train: int, n_test: int, for_runs: bool = False) -> list[str]:
    """A model `for_runs` counts shared steps once."""
    first_held_out = data.count - n_test
    warnings = []
    repeats = [(first, again) for first, again in data.identical if again < n_train]
    if repeats := [pair for pair in repeats if not (for_runs and data.is_shared[pair[1]])]:
        first, again = map(data.label, repeats[0])
        warnings.append(
            f"Some training fields are identical, such as {first} and {again}: {counted(len(repeats), 'repeat')} in "
            "all. Repeats make a model too sure of itself. Leave out files opened twice, and years that runs share."
        )
    if seen := sum(first < n_train and again >= first_held_out for first, again in data.identical):
        warnings.append(
            f"Training has {seen:,} of the held-out fields too, so the held-out score flatters the model."
        )
    if data.recipe.split == "member" and n_test:
        ends = data.member_ends
        if not ((n_train <= ends) & (ends <= first_held_out)).any():
            end = ends[ends < data.count][np.abs(ends[ends < data.count] - n_train).argmin()]
            warnings.append(
                f"One member is both in training and held out. To keep them apart, train on at most {end:,} fields "
                f"and hold out at most {data.count - end:,}."
            )
    return warnings
