"""Fields for ParaView: their names and units, the HDF5 file that holds them, and the XDMF that describes it."""

import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from parrve.arrays import Floats, Ints
from parrve.formats import hdf5
from parrve.mechanics.physics import Kinematics, Physics
from parrve.results.output_guards import FIELDS_FORMAT
from parrve.wording import printable

FORMAT, FORMAT_VERSION = FIELDS_FORMAT, 1
_STRIP_BYTES = 2**23
_STRAIN = Kinematics("elasticity", 2)


class Field(NamedTuple):
    """Given at the nodes or in the pixels. A vector has a third component of zero, as ParaView wants."""

    nodal: bool
    vector: bool
    description: str


_PHASE = Field(False, False, "The phase's value")
# Tensors go by component: ParaView would take a missing zz for zero, which in plane strain it is not.
FIELDS = {
    "conduction": {
        "phase": _PHASE,
        "temperature": Field(True, False, "Temperature at the nodes"),
        "temperature_gradient": Field(False, True, "Each pixel's mean temperature gradient"),
        "flux": Field(False, True, "Each pixel's mean flux, −k ∇T"),
    },
    "elasticity": {
        "phase": _PHASE,
        "displacement": Field(True, True, "Displacement of the nodes"),
        **{
            f"{quantity}_{part}": Field(
                False, False, f"Each pixel's mean {quantity}: tensor component {part}"
            )
            for quantity in ("strain", "stress")
            for part in _STRAIN.names
        },
    },
}


@dataclass(frozen=True)
class Grid:
    """A square of `pixels` × `pixels`, each `spacing` wide, in tiles of `tile_size`."""

    physics: Physics
    pixels: int
    tile_size: int
    spacing: float

    def arrays(self) -> Iterator[tuple[str, Field, tuple[int, ...], np.dtype[Any]]]:
        """Each field with its shape, indexed [z, y, x], and its type. Both layers of nodes are equal."""
        for name, field in FIELDS[self.physics].items():
            side = self.pixels + field.nodal
            shape = (1 + field.nodal, side, side, *[3] * field.vector)
            yield name, field, shape, np.dtype("<i8" if name == "phase" else "<f8")

    @property
    def nbytes(self) -> int:
        return sum(8 * int(np.prod(shape)) for _, _, shape, _ in self.arrays())


def heavy_path(xdmf: Path) -> Path:
    """The HDF5 file beside it. VTK splits its name at a colon and drops letters beyond ASCII."""
    plain = re.sub(r"[^A-Za-z0-9_.+-]", "_", xdmf.name)
    mark = "" if plain == xdmf.name else f".{zlib.crc32(printable(xdmf.name).encode()):08x}"
    return xdmf.with_name(f"{plain}{mark}.h5")


def named_fields(grid: Grid, values: Ints, primal: Floats, gradient: Floats, dual: Floats) -> dict[str, Any]:
    """One tile's fields as they are stored, from the solver's: in pixels, and in Mandel notation."""
    if grid.physics == "conduction":
        return {
            "phase": values,
            "temperature": grid.spacing * primal[..., 0],
            "temperature_gradient": _spatial(gradient),
            "flux": _spatial(-dual),
        }
    fields = {"phase": values, "displacement": _spatial(grid.spacing * primal)}
    for quantity, mandel in (("strain", gradient), ("stress", dual)):
        for index, part in enumerate(_STRAIN.names):
            fields[f"{quantity}_{part}"] = mandel[..., index] / _STRAIN.mandel[index]
    return fields


def write_tiles(
    path: Path, grid: Grid, tiles: Iterable[tuple[int, int, Mapping[str, Any]]], options: Mapping[str, Any]
) -> int:
    """Create the file and write the fields of tiles at (row, column). Returns the checksum of this share.

    With h5py's `options` for a shared file, each rank brings its own tiles.
    """

    # No `with`: closing is collective, so a rank that failed would hang in it instead of ending the job.
    file = hdf5.open_file(path, "w", **options)
    datasets = {name: file.create_dataset(name, shape, kind) for name, _, shape, kind in grid.arrays()}
    total, size = 0, grid.tile_size
    for row, column, fields in tiles:
        for name, dataset in datasets.items():
            # A node between two tiles belongs to the later one.
            ends = [
                dataset.shape[1] if (i + 1) * size == grid.pixels else (i + 1) * size for i in (row, column)
            ]
            y, x = row * size, column * size
            block = np.ascontiguousarray(fields[name][: ends[0] - y, : ends[1] - x], dataset.dtype)
            for layer in range(len(dataset)):
                dataset[layer, y : ends[0], x : ends[1]] = block
                total += _checksum(block)
    file.close()
    return total % 2**64


def read_back(path: Path, grid: Grid) -> tuple[int, Floats]:
    """The file's checksum, and the mean of the moduli times the gradient or strain, in Mandel notation."""

    total, means = 0, {}
    with hdf5.open_file(path) as file:
        for name, _, shape, _ in grid.arrays():
            step, added = max(1, _STRIP_BYTES // (48 * shape[2])), np.zeros(shape[3:])
            for start in range(0, shape[1], step):
                strip = file[name][:, start : start + step]
                total += _checksum(strip)
                added += strip[0].sum(axis=(0, 1))
            means[name] = added / shape[1] ** 2
    if grid.physics == "conduction":
        return total % 2**64, -means["flux"][:2]
    return total % 2**64, _STRAIN.mandel * [means[f"stress_{part}"] for part in _STRAIN.names]


def describe(path: Path, grid: Grid, facts: Mapping[str, Any]) -> None:
    """Add the attributes. One process does this, as parallel HDF5 cannot write texts."""

    with hdf5.open_file(path, "r+") as file:
        for name, value in {"format": FORMAT, "format_version": FORMAT_VERSION, **facts}.items():
            file.attrs[name] = printable(value) if isinstance(value, str) else value
        for name, field, _, _ in grid.arrays():
            file[name].attrs["description"] = f"{field.description}, indexed [z, y, x]"


def xdmf_document(grid: Grid, heavy_name: str, facts: Mapping[str, Any]) -> bytes:
    """A slab one pixel thick: VTK puts a flat grid in the y-z plane, and cannot read vectors at its nodes."""
    add, nodes = ElementTree.SubElement, grid.pixels + 1
    root = ElementTree.Element("Xdmf", Version="2.0")
    mesh = add(add(root, "Domain"), "Grid", Name="realization", GridType="Uniform")
    for name, value in facts.items():
        add(mesh, "Information", Name=name, Value=printable(str(value)))
    add(mesh, "Topology", TopologyType="3DCoRectMesh", Dimensions=f"2 {nodes} {nodes}")
    geometry = add(mesh, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for value in (0.0, grid.spacing):
        item = add(geometry, "DataItem", Dimensions="3", NumberType="Float", Precision="8", Format="XML")
        item.text = " ".join([repr(value)] * 3)
    for name, field, shape, kind in grid.arrays():
        form, centre = "Vector" if field.vector else "Scalar", "Node" if field.nodal else "Cell"
        attribute = add(mesh, "Attribute", Name=name, AttributeType=form, Center=centre)
        item = add(attribute, "DataItem", Dimensions=" ".join(map(str, shape)), Precision="8", Format="HDF")
        item.set("NumberType", "Int" if kind.kind == "i" else "Float")
        item.text = f"{heavy_name}:/{name}"
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _spatial(vectors: Floats) -> Floats:
    return np.concatenate([vectors, np.zeros_like(vectors[..., :1])], axis=-1)


def _checksum(block: Any) -> int:
    """A sum of bit patterns, which does not depend on how the array was cut up."""
    return int(block.view(np.uint64).sum(dtype=np.uint64))
