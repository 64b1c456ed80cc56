"""What a fit dropped, assumed and chose, in sentences."""

from tmexplore.errors import advised
from tmexplore.model.chain.chain import Chain
from tmexplore.model.fitting.step import FitStep
from tmexplore.model.fitting.texturing import texture_notes


def shrinkage_choices(chain: Chain, scores: list[dict[str, float]]) -> list[str]:
    """For each variable, from its leave-one-out log-scores. Empty if there was no choice."""
    sentences = []
    for fitted, own in zip(chain.maps, scores, strict=True):
        listed = ", ".join(f"{name} {score:.3f}" for name, score in own.items())
        chosen = fitted.structure.shrinkage
        sentences.append(listed and f"Chose shrinkage={chosen!r} by leave-one-out log-score ({listed}).")
    return sentences


def notes_on(chain: Chain, scores: list[dict[str, float]], history: list[FitStep]) -> list[str]:
    prepared = chain.prepared
    notes = list(prepared.labelling.describe())
    if prepared.predictors:
        notes.append(f"Given the predictors at {prepared.predictors.training.n_locations:,} locations.")
    if inducing := chain.maps[0].design.inducing:
        notes.append(f"Used a low-rank approximation with {inducing} inducing fields.")
    else:
        notes.append("Used the exact model.")
    for variable, choice in enumerate(shrinkage_choices(chain, scores)):
        latent = prepared.latents[variable]
        margin = chain.maps[variable].candidate.latent.margin
        prefix = f"{chain.space.names[variable]}:" if chain.space.is_joint else ""
        lines = [*latent.training.describe(), *latent.notes, *margin.describe(), choice]
        notes += [advised(prefix, line) for line in lines if line]
    return notes + texture_notes(history)
