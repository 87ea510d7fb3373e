"""What is known of some folds while their blocks of chunks come back, in any order."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from .folds import BRANCHES, Fold, Results


class Block(NamedTuple):
    """A node of the tree of merges: its size is a power of BRANCHES, and divides its start."""

    start: int
    size: int

    @property
    def stop(self) -> int:
        return self.start + self.size

    @property
    def parent(self) -> "Block":
        size = BRANCHES * self.size
        return Block(self.start - self.start % size, size)

    @property
    def children(self) -> list["Block"]:
        size = self.size // BRANCHES
        return [Block(start, size) for start in range(self.start, self.stop, size)]


class Partial(NamedTuple):
    """Of one fold. It is never changed, so that an interrupt cannot leave it half updated."""

    states: dict[Block, object]
    reached: int = 0  # of a serial fold: the chunks that `value` has been through
    value: object = None

    @classmethod
    def of(cls, fold: Fold[Any]) -> "Partial":
        return cls({}, 0, fold.initial)

    def merged(self, fold: Fold[Any], block: Block, state: object) -> "Partial":
        states = self.states | {block: state}
        while all(sibling in states for sibling in block.parent.children):
            block = block.parent
            states[block] = fold.merge(*(states.pop(child) for child in block.children))
        return self._replace(states=states)

    def added(self, fold: Fold[Any], block: Block, state: object) -> "Partial":
        if fold.advance is None:
            return self.merged(fold, block, state)
        states, reached, value = self.states | {block: state}, self.reached, self.value
        for waiting in sorted(states):
            if waiting.start == reached:
                reached, value = waiting.stop, fold.advance(value, states.pop(waiting))
        return Partial(states, reached, value)

    def results(self, fold: Fold[Any]) -> Results:
        """Once every block has been added."""
        if fold.advance is not None:
            return fold.finish(self.value)
        states = dict(self.states)
        while len(states) > 1:  # the last node of each level may lack some of its children
            parent = max(states).parent
            children = [states.pop(child) for child in parent.children if child in states]
            states[parent] = fold.merge(*children)
        return fold.finish(*states.values())

    @property
    def done(self) -> list[range]:
        return [range(self.reached), *(range(b.start, b.stop) for b in sorted(self.states))]


def missing_blocks(done: Sequence[range], chunks: int, largest: int) -> Iterator[Block]:
    """In order of time."""
    start = 0
    for known in (*done, range(chunks, chunks)):
        while start < known.start:
            size = largest
            while start % size or start + size > known.start:
                size //= BRANCHES
            yield Block(start, size)
            start += size
        start = known.stop
