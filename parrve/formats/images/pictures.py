"""PNG, BMP and JPEG, through Pillow, with its display conversions undone.

Pillow's classes are used directly: `Image.open` would apply Pillow's size limit in place of parrve's.
"""

import io
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from parrve.arrays import Ints
from parrve.errors import InputError
from parrve.formats.images.stored import Stored, check_size, pack_colours
from parrve.formats.isolation import damaged
from parrve.limits import MAX_DECODED_BYTES, check_limit

_PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}


def read_png(path: Path, name: str) -> Stored:
    from PIL.PngImagePlugin import PngImageFile

    data = _contents(path, name)
    if data[12:16] != b"IHDR" or zlib.crc32(data[12:29]).to_bytes(4, "big") != data[29:33]:
        raise damaged(name, "its header fails its checksum")
    columns, rows, bits, colour_type = struct.unpack(">IIBB", data[16:26])
    channels = _PNG_CHANNELS[colour_type]
    check_size(name, 1, rows, columns, channels * max(1, bits // 8))
    # Decoding alone skips the pixels' checksums.
    PngImageFile(io.BytesIO(data)).verify()
    # Pillow would leave missing rows black.
    if not _png_holds(data, rows * (1 + (columns * channels * bits + 7) // 8)):
        raise damaged(name, "some of its pixels are missing")
    image = PngImageFile(io.BytesIO(data))
    if image.n_frames > 1:
        raise InputError(f"{name} is an animated PNG. Save one frame, or a TIFF stack.")
    if image.mode == "P":
        return Stored(_samples(image), palette=_palette(image))
    if bits == 16:
        import imagecodecs

        # Pillow keeps only 8 bits of a colour. A transparent value becomes one more channel here.
        samples = _samples(imagecodecs.png_decode(data))[..., :channels]
    else:
        samples = _samples(image.convert("L") if bits == 1 else image) // (255 // (2**bits - 1))
    return Stored(samples, white=2**bits - 1)


def read_bmp(path: Path, name: str) -> Stored:
    from PIL.BmpImagePlugin import BmpImageFile

    data = bytearray(_contents(path, name))
    (header_size,) = struct.unpack_from("<I", data, 14)
    (bits,) = struct.unpack_from("<H", data, 24 if header_size == 12 else 28)
    if bits <= 8:
        # Pillow takes a grey palette for a grey image, even of another bit depth. Tint its first entry.
        data[14 + header_size] ^= 1
    image = BmpImageFile(io.BytesIO(data))
    check_size(name, 1, image.height, image.width, 4)
    if bits > 8:
        return Stored(_samples(image), white=255)
    samples, palette = _samples(image), _palette(image)
    palette[0] ^= 1
    return Stored(samples, palette=palette)


def read_jpeg(path: Path, name: str) -> Stored:
    from PIL.JpegImagePlugin import JpegImageFile

    image = JpegImageFile(io.BytesIO(_contents(path, name)))
    check_size(name, 1, image.height, image.width, 4)
    if image.mode not in ("L", "RGB"):
        raise InputError(f"{name} is a {image.mode} JPEG, made for print. Save it as grey or RGB.")
    return Stored(_samples(image), white=255, lossy=True)


def _png_holds(data: bytes, size: int) -> bool:
    """Whether the pixel chunks unpack to at least `size` bytes."""
    inflater, start = zlib.decompressobj(), 8
    while size > 0 and start + 8 <= len(data) and not inflater.eof:
        length, kind = struct.unpack_from(">I4s", data, start)
        if kind == b"IDAT":
            size -= len(inflater.decompress(data[start + 8 : start + 8 + length], size))
        start += length + 12
    return size <= 0


def _contents(path: Path, name: str) -> bytes:
    check_limit(path.stat().st_size, MAX_DECODED_BYTES, name, "bytes", "Save a smaller part of it.")
    return path.read_bytes()


def _samples(image: Any) -> Ints:
    return np.atleast_3d(np.asarray(image))[np.newaxis]


def _palette(image: Any) -> Ints:
    return pack_colours(np.array(image.getpalette("RGB"), dtype=np.uint8).reshape(-1, 3))
