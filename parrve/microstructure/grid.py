"""Phase values that are read box by box, so that nobody need hold them all."""

from typing import Protocol

from parrve.arrays import Ints

# Ranges of pages, rows and columns, each with a start and a stop.
Box = tuple[slice, ...]


class Grid(Protocol):
    """Indexed [page, row, column], which is [z, y, x]. An array is one; so is a reader of a file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, box: Box, /) -> Ints: ...


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length) for length in shape)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)
