"""TIFF and BigTIFF, through tifffile, which gives the stored values."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parrve.errors import InputError
from parrve.formats.images.stored import Page, Stored, check_size, choose_pages, pack_colours
from parrve.formats.isolation import damaged
from parrve.limits import MAX_PAGES, check_limit
from parrve.wording import excerpt

_MINISWHITE, _MINISBLACK, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
# tifffile drops a tag that it cannot read, and would decode with that tag's default.
_PIXEL_TAG = re.compile(r"TiffTag (25[46789]|26[26]|27[03789]|284|29[23]|317|32[02345]|33[89]|347)\b")
_FAX = (2, 3, 4)
_JPEG = (6, 7, 33007, 34892)


def read_tiff(path: Path, name: str, page: Page) -> Stored:
    import tifffile

    # Vendors' layouts are of no use here, and their metadata would be more to go wrong.
    plain: dict[str, Any] = {"is_lsm": False, "is_ndpi": False, "is_scanimage": False}
    with _complaints() as complaints, tifffile.TiffFile(path, **plain) as tiff:
        listed: list[Any] = list(islice(tiff.pages, MAX_PAGES + 1))
        check_limit(len(listed), MAX_PAGES, name, "pages or more", "Save fewer pages.")
        pages = [entry for entry in listed if not entry.subfiletype & 0b101] or listed  # thumbnails, masks
        if not pages or any("TiffPages" in complaint for complaint in complaints):
            raise damaged(name, "its list of pages is broken")
        if any(_PIXEL_TAG.search(complaint) for complaint in complaints):
            raise damaged(name, "a tag that describes its pixels is broken")
        imagej = tiff.imagej_metadata or {}
        count = _page_count(tiff, pages, imagej)
        chosen = choose_pages(name, count, page)
        if len(chosen) > 1 and imagej.get("channels", 1) > 1:
            raise InputError(
                f"The pages of {name} belong to several channels. Choose one page, or split them."
            )
        first = pages[chosen[0] if count == len(pages) else 0]
        _check_page(first, name, len(chosen))
        samples = np.empty(
            (len(chosen), first.imagelength, first.imagewidth, first.samplesperpixel), first.dtype
        )
        for place, index in enumerate(chosen):
            if count > len(pages):
                samples[place] = _unlisted_page(tiff, first, index, name)
            elif _layout(pages[index]) == _layout(first):
                samples[place] = _decode(pages[index], name)
            else:
                raise InputError(f"Pages 0 and {index} of {name} differ in size or type. Choose one page.")
        palette = _palette(first)
    bright = first.photometric in (_MINISBLACK, _RGB, _YCBCR) and samples.dtype.kind in "ub"
    return Stored(
        samples,
        page_count=count,
        palette=palette,
        white=2**first.bitspersample - 1 if bright else None,
        lossy=first.compression in _JPEG,
        warnings=tuple(f"{name} may be damaged: {excerpt(text, 160)}" for text in complaints[:1]),
    )


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """tifffile logs the damage that it meets and carries on."""
    messages: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield messages
    finally:
        logger.removeFilter(keep)


def _page_count(tiff: Any, pages: list[Any], imagej: dict[str, Any]) -> int:
    """Large stacks from ImageJ and tifffile list only their first page; the others follow its pixels."""
    if len(pages) > 1:
        return len(pages)
    if '"truncated": true' in pages[0].description:
        return int(math.prod(tiff.shaped_metadata[0]["shape"]) // pages[0].size)
    return max(1, int(imagej.get("images", 1)))


def _check_page(page: Any, name: str, count: int) -> None:
    import tifffile

    if page.dtype is None or page.dtype.kind not in "biuf" or not isinstance(page.bitspersample, int):
        raise InputError(f"{name} has an unusual type of sample. Save it with 8 or 16 bits, or as floats.")
    is_rgb = page.photometric == _RGB or (page.photometric == _YCBCR and page.compression in _JPEG)
    if not is_rgb and page.photometric not in (_MINISWHITE, _MINISBLACK, _PALETTE):
        model = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"{name} uses the colour model {model}. Save it as grey, palette or RGB.")
    if page.imagedepth != 1 or page.samplesperpixel not in ((3, 4) if is_rgb else (1, 2)):
        raise InputError(
            f"{name} has {page.samplesperpixel * page.imagedepth} channels or slices in one page. "
            "Save one channel, with a page for each slice."
        )
    if page.compression not in _FAX and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        method = getattr(page.compression, "name", page.compression)
        raise InputError(f"{name} is compressed in an unusual way ({method}). Save it with LZW, or as a PNG.")
    pixel_bytes = page.samplesperpixel * page.dtype.itemsize
    check_size(name, count, page.imagelength, page.imagewidth, pixel_bytes)
    if page.is_tiled:
        check_size(name, page.tiledepth, page.tilelength, page.tilewidth, pixel_bytes)


def _layout(page: Any) -> tuple[Any, ...]:
    colours = None if page.photometric != _PALETTE else np.asarray(page.colormap).tobytes()
    return page.shaped, page.dtype, page.bitspersample, page.photometric, colours


def _decode(page: Any, name: str) -> NDArray[Any]:
    """The page as (rows, columns, channels)."""
    offsets, sizes = page.dataoffsets, page.databytecounts
    # tifffile would fill what is missing with zeros.
    if min(len(offsets), len(sizes)) < math.prod(page.chunked) or not (all(offsets) and all(sizes)):
        raise damaged(name, "some of its pixels are missing")
    if max(map(sum, zip(offsets, sizes, strict=False))) > page.parent.filehandle.size:
        raise damaged(name, "it is cut short")
    values = _decode_fax(page, name) if page.compression in _FAX else page.asarray(maxworkers=1)
    return _channels_last(values, page)


def _decode_fax(page: Any, name: str) -> NDArray[Any]:
    """Only Pillow has the fax codecs. It turns and inverts a page for display."""
    from PIL.TiffImagePlugin import TiffImageFile

    if page.tags.valueof("Orientation", 1) != 1:
        raise InputError(f"{name} is fax-compressed and marked as rotated. Save it with LZW, or as a PNG.")
    with TiffImageFile(page.parent.filehandle.path) as image:
        image.seek(page.index)
        shown = np.asarray(image.convert("L")) > 0
    return ~shown if page.photometric == _MINISWHITE else shown


def _unlisted_page(tiff: Any, first: Any, index: int, name: str) -> NDArray[Any]:
    offset = first.dataoffsets[0] + index * first.nbytes
    if not first.is_final or offset + first.nbytes > tiff.filehandle.size:
        raise damaged(name, "it is cut short")
    tiff.filehandle.seek(offset)
    values = np.frombuffer(tiff.filehandle.read(first.nbytes), first.dtype.newbyteorder(tiff.byteorder))
    return _channels_last(values, first)


def _channels_last(values: NDArray[Any], page: Any) -> NDArray[Any]:
    return np.moveaxis(values.reshape(page.shaped), 0, -1).reshape(page.imagelength, page.imagewidth, -1)


def _palette(page: Any) -> NDArray[Any] | None:
    if page.photometric != _PALETTE or page.colormap is None:
        return None
    # The standard asks for 16 bits a channel, but some writers store 8.
    return pack_colours(page.colormap.T >> (8 if page.colormap.max() > 255 else 0))
