"""What is known of a source before any solve."""

from dataclasses import dataclass

from parrve.rve.windows import NestedWindows


@dataclass(frozen=True)
class Survey:
    """Tuples by axis run x, y, z, and lengths are in pixels.

    `digest` stands for the pixels. `fractions` are by phase value: the source's or, if it is `generated`, the
    material's own. With voids, `spanned` is the share of the first blocks whose solid reaches from face to face
    along each axis, and `spanned_by_faces` the same where pixels that share only a node do not connect.
    """

    windows: NestedWindows
    digest: str
    fractions: dict[int, float]
    correlation_lengths: tuple[float, ...]
    generated: bool = False
    spanned: tuple[float, ...] | None = None
    spanned_by_faces: tuple[float, ...] | None = None

    @property
    def dimension(self) -> int:
        return self.windows.dimension

    @property
    def endless(self) -> bool:
        """Whether each page is a fresh piece of a generated material."""
        return self.generated and self.dimension == 2
