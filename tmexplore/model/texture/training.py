"""Learning the network by maximum likelihood. Left-out fields decide when to stop, and whether to keep it.

The hidden layers' weights follow Muon, and the rest Adam.
Muon (Jordan et al. 2024) steps along the momentum with all its singular values set to about one. On daily rain it
needs about half as many steps as Adam alone.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.texture.examples import Batch, Examples
from tmexplore.model.texture.features import N_MIRRORED
from tmexplore.model.texture.network import Texture

MOMENTUM = 0.9
# Adam's averaging of squared gradients, and its learning rate relative to Muon's.
SQUARES_MOMENTUM = 0.99
ADAM_SHARE = 0.15
WEIGHT_DECAY = 0.05
# The quintic Newton-Schulz iteration of Jordan et al.
ITERATIONS = 5
COEFFICIENTS = (3.4445, -4.775, 2.0315)


def orthogonalized(matrix: Tensor) -> Tensor:
    """About U Vᵀ for the matrix U S Vᵀ, by X ← a X + (b XXᵀ + c (XXᵀ)²) X."""
    a, b, c = COEFFICIENTS
    x = matrix / (matrix.norm() + 1e-12)
    for _ in range(ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class Optimizer:
    """It changes the network in place."""

    def __init__(self, texture: Texture) -> None:
        self.parameters = [array.requires_grad_() for array in texture.parameters]
        self.n_hidden = len(texture.weights) - 1
        self.momenta = [torch.zeros_like(array) for array in self.parameters]
        self.squares = [torch.zeros_like(array) for array in self.parameters]
        self.steps = 0

    def step(self, loss: Tensor, rate: float) -> None:
        gradients = torch.autograd.grad(loss, self.parameters)
        length = torch.stack([gradient.norm() for gradient in gradients]).norm()
        if not length.isfinite():
            return
        self.steps += 1
        with torch.no_grad():
            for number, (array, gradient) in enumerate(zip(self.parameters, gradients, strict=True)):
                # Clipped, so that one outlier cannot throw the network off.
                gradient = gradient / length.clamp(min=1)
                momentum = self.momenta[number].lerp_(gradient, 1 - MOMENTUM)
                if number < self.n_hidden:
                    direction = orthogonalized(gradient.lerp(momentum, MOMENTUM)) + WEIGHT_DECAY * array
                else:
                    squares = self.squares[number].lerp_(gradient * gradient, 1 - SQUARES_MOMENTUM)
                    size = torch.sqrt(squares / (1 - SQUARES_MOMENTUM**self.steps))
                    direction = ADAM_SHARE * momentum / (size + 1e-8)
                array.sub_(direction, alpha=rate)


# One in so many fields, the latest, is left out.
LEFT_OUT = 5
# A batch has so many ranks, each in so many fields.
RANKS = 128
FIELDS = 8
# The early ranks are few but decide the large scales, so this many of them are drawn evenly over the scales.
EARLY_RANKS = 24
# The features' means and ranges come from so many batches.
FIRST_BATCHES = 12
# The steps grow with the root of the number of values, up to a limit: 1,000 for 20 fields of 3,000 locations.
STEPS_PER_ROOT = 4.5
MOST_STEPS = 5000
# The rate rises over the first steps, and falls to zero over the second half.
LEARNING_RATE = 0.03
WARM_UP = 20
# The network in use is a moving average over about so many steps.
AVERAGED_STEPS = 50
# Steps between two looks at the left-out fields, at least; and the looks without progress that end the training.
INTERVAL = 40
PATIENCE = 4
# A gain counts if it exceeds this by two standard errors. Less is not worth the slower draws.
LEAST_GAIN = 0.005


class Checkpoint(NamedTuple):
    best: Texture | None
    """None while no network has beaten the map alone."""
    gain: float
    """That of the best one, in log-score on the left-out fields."""


def _random_batch(examples: Examples, n_fields: int, rng: np.random.Generator) -> Batch:
    """From the first `n_fields`. Half of it is mirrored between north and south, which doubles the examples."""
    early = examples.ranks_by_area(rng.random(EARLY_RANKS))
    ranks = rng.permutation(np.r_[early, rng.integers(examples.n_ranks, size=RANKS - EARLY_RANKS)])
    batch = examples.batch(ranks, rng.integers(n_fields, size=(RANKS, FIELDS)))
    batch.around.features[:N_MIRRORED, : RANKS * FIELDS // 2].neg_()
    return batch


def train(examples: Examples, rng: np.random.Generator) -> Iterator[Checkpoint]:
    """From at least two fields."""
    n_seen = examples.n_fields - max(round(examples.n_fields / LEFT_OUT), 1)
    n_steps = min(round(STEPS_PER_ROOT * math.sqrt(n_seen * examples.n_locations)), MOST_STEPS)
    first_batches = (_random_batch(examples, n_seen, rng) for _ in range(FIRST_BATCHES))
    network = Texture.untrained(torch.cat([batch.around.features for batch in first_batches], dim=1), rng)
    average = network.copy()
    optimizer = Optimizer(network)

    checkpoint = Checkpoint(None, 0.0)
    record = -np.inf
    looks_since_record = 0
    step = 0
    while step < n_steps and looks_since_record < PATIENCE:
        # Gradients are switched on between the yields alone, since the caller's code runs there.
        with torch.enable_grad():
            for _ in range(min(max(INTERVAL, step // 6), n_steps - step)):
                step += 1
                rate = LEARNING_RATE * min(step / WARM_UP, 1, 2 * (1 - step / n_steps))
                optimizer.step(-_random_batch(examples, n_seen, rng).log_density(network).mean(), rate)
                for mean, array in zip(average.parameters, network.parameters, strict=True):
                    mean.lerp_(array.detach(), max(1 / AVERAGED_STEPS, 5 / (step + 5)))
        gain = examples.gain(average, first_field=n_seen)
        looks_since_record += 1
        if gain.mean > record:
            record = gain.mean
            looks_since_record = 0
            if gain.mean - 2 * gain.standard_error > LEAST_GAIN:
                checkpoint = Checkpoint(average.copy(), gain.mean)
        yield checkpoint
