"""What the rest of the package needs from a fitted model. Unlike the model's own methods, it may change."""

from dataclasses import dataclass

from tmexplore.answers.batching import Batching
from tmexplore.model.chain import Chain
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.space import Space
from tmexplore.model.data.training import Training
from tmexplore.model.variable_map import VariableMap


@dataclass(frozen=True)
class Internals:
    reader: InputReader
    underlying_chain: Chain | None
    """The transport maps that the model is, or that it rests on. A baseline has none."""
    memory_limit: int | None
    progress: bool | None

    @property
    def space(self) -> Space:
        return self.reader.space

    @property
    def training(self) -> Training:
        """That of the first variable, if there are several."""
        return self.space.trainings[0]

    @property
    def batching(self) -> Batching:
        return Batching(self.space, self.memory_limit, self.progress)

    @property
    def chain(self) -> Chain:
        assert self.underlying_chain is not None, "Only transport maps have a chain."
        return self.underlying_chain

    @property
    def fitted(self) -> VariableMap:
        """The first variable's map, given all that drives it."""
        return self.chain.maps[0]
