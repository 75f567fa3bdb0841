"""What every file format hands back, and the checks that they share."""

from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import NDArray

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.limits import MAX_DECODED_BYTES, MAX_PAGE_PIXELS, MAX_PIXELS, check_limit

Page = int | Literal["all"] | None


class PageNeededError(InputError):
    """The image is a stack, and no page was chosen."""


@dataclass(frozen=True, eq=False)
class Stored:
    """The numbers in a file: `samples` is (pages, rows, columns, channels).

    Channels are grey, or red, green and blue, and then perhaps alpha. `palette` holds 0xRRGGBB for each
    index. `white` is the value of white, where the format says that 0 is black.
    """

    samples: NDArray[Any]
    page_count: int = 1
    palette: Ints | None = None
    white: int | None = None
    lossy: bool = False
    warnings: tuple[str, ...] = ()


def choose_pages(name: str, count: int, page: Page) -> range:
    """The pages to decode, of `count`."""
    if page is None and count > 1:
        raise PageNeededError(
            f"{name} is a stack of {count} pages. Under [microstructure], add\n"
            f'    page = 0\nor another page up to {count - 1}, or page = "all" to draw on every page.'
        )
    if page is None or page == "all":
        return range(count)
    if not 0 <= page < count:
        pages = f"pages 0 to {count - 1}" if count > 1 else "only page 0"
        raise InputError(f"{name} has {pages}, so page = {page} does not exist. Pages count from 0.")
    return range(page, page + 1)


def check_size(name: str, pages: int, rows: int, columns: int, pixel_bytes: int) -> None:
    """Refuse, from a file's header alone, what would be too large to decode."""
    if min(pages, rows, columns) < 1:
        raise InputError(f"{name} holds no pixels. Save it again.")
    check_limit(rows * columns, MAX_PAGE_PIXELS, name, "pixels a page", "Save a smaller part of it.")
    cure = "Choose one page, or save a smaller part of it."
    check_limit(pages * rows * columns, MAX_PIXELS, name, "pixels", cure)
    check_limit(pages * rows * columns * pixel_bytes, MAX_DECODED_BYTES, name, "bytes once decoded", cure)


def pack_colours(rgb: NDArray[Any]) -> Ints:
    """0xRRGGBB for 8-bit channels on the last axis."""
    packed = rgb[..., 0].astype("int32")
    for channel in (1, 2):
        packed <<= 8
        packed |= rgb[..., channel].astype("uint8", copy=False)
    return packed
