"""Small files for the readers' tests, some written byte by byte so that no library stands in between."""

import struct
import zlib

import numpy as np

from parrve.tiles.tileset import TileSet

# Lopsided, so that a flip or a transposition shows.
LABELS = np.random.default_rng(0).integers(0, 3, (7, 11)).astype(np.uint8)
STACK = np.stack([np.roll(LABELS, shift, axis=1) for shift in range(5)])
# Red, green and blue have the same grey mean.
COLOURS = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255]], dtype=np.uint8)
PACKED = np.array([0xFF0000, 0x00FF00, 0x0000FF])

# Top, bottom, left, right: two tiles for each pair of top and left codes.
EIGHT_CODES = np.array(
    [[top, bottom, left, top ^ bottom ^ left] for top in (0, 1) for bottom in (0, 1) for left in (0, 1)]
).reshape(8, 2, 2)


def eight_tiles(size=5):
    return TileSet(np.random.default_rng(1).integers(0, 3, (8, size, size)).astype(np.uint8), EIGHT_CODES)


def packed_rows(values, bits):
    """Each row's samples as bytes, most significant bit first."""
    rows = np.asarray(values).reshape(len(values), -1).astype(int)
    digits = (rows[..., None] >> np.arange(bits)[::-1]) & 1
    return [np.packbits(row.ravel()).tobytes() for row in digits]


def png_chunk(kind, data):
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))


def png(values, bits=8, colour_type=0, chunks=b"", size=None):
    rows, columns = size or values.shape[:2]
    header = struct.pack(">IIBBBBB", columns, rows, bits, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in packed_rows(values, bits)))
    body = png_chunk(b"IHDR", header) + chunks + png_chunk(b"IDAT", pixels) + png_chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + body


def bmp(indices, bits, greys, size=None):
    rows, columns = size or indices.shape
    palette = b"".join(bytes([grey, grey, grey, 0]) for grey in greys)
    pixels = b"".join(row + bytes(-len(row) % 4) for row in packed_rows(indices, bits)[::-1])
    header = struct.pack("<IiiHHIIiiII", 40, columns, rows, 1, bits, 0, len(pixels), 0, 0, len(greys), 0)
    start = 54 + len(palette)
    return b"BM" + struct.pack("<III", start + len(pixels), 0, start) + header + palette + pixels


def tile_folder(folder, tileset, header="file,top,bottom,left,right"):
    folder.mkdir(exist_ok=True)
    lines = [header]
    for index, (tile, codes) in enumerate(zip(tileset.tiles, tileset.codes, strict=True)):
        (folder / f"tile_{index}.png").write_bytes(png(tile))
        lines.append(",".join([f"tile_{index}.png", *map(str, codes.ravel())]))
    (folder / "codes.csv").write_text("\n".join(lines) + "\n")
    return folder
