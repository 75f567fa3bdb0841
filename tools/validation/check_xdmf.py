"""Check that VTK's own XDMF reader, which ParaView uses, sees exported fields the right way round.

    python tools/validation/check_xdmf.py FIELDS.xdmf [IMAGE.npy]

It needs vtk, h5py and NumPy, but not parrve. IMAGE.npy is the same sample, from `parrve export --image`.
"""

import sys
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkCellDerivatives
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


def check(fact: str, holds: bool) -> bool:
    print("ok    " if holds else "WRONG ", fact)
    return holds


def main(path: Path, image: Path | None = None) -> int:
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    cells, points = grid.GetCellData(), grid.GetPointData()
    heavy = ElementTree.parse(path).findtext(".//DataItem[@Format='HDF']", "").partition(":")[0]
    with h5py.File(path.with_name(heavy)) as file:
        sides, stored = np.atleast_1d(file.attrs["pixel_size"]), {name: file[name][()] for name in file}
        refine = int(file.attrs.get("refine", 1))
    spacing, phases = np.append(sides, [sides.min()] * 2)[:3], stored["phase"]
    if image is not None:
        phases = np.load(image)
        phases = np.kron(phases, np.ones([refine] * phases.ndim, int)).reshape(stored["phase"].shape)
    box = np.column_stack([np.zeros(3), phases.shape[::-1] * spacing]).ravel()
    found = [check("the sample has its lengths along x, y and z", np.allclose(grid.GetBounds(), box))]

    for name, values in stored.items():
        seen = vtk_to_numpy(cells.GetArray(name) or points.GetArray(name))
        found.append(check(f"{name} is read whole", np.array_equal(seen.reshape(values.shape), values)))

    phase, bounds, places = cells.GetArray("phase"), [0.0] * 6, []
    for cell in np.random.default_rng(0).integers(phases.size, size=2000).tolist():
        grid.GetCellBounds(cell, bounds)
        x, y, z = np.round(bounds[::2] / spacing).astype(int)
        places.append(phase.GetValue(cell) == phases[z, y, x])
    found.append(check("x is the image's column, y its row and z its page", all(places)))

    # VTK differentiates the nodal field in its own geometry, which must give what is stored in the pixels.
    conduction = "temperature" in stored
    points.SetActiveScalars("temperature") if conduction else points.SetActiveVectors("displacement")
    derivatives = vtkCellDerivatives()
    derivatives.SetTensorModeToComputeStrain()
    derivatives.SetInputData(grid)
    derivatives.Update()
    derived = derivatives.GetOutput().GetCellData()
    if conduction:
        own, given = vtk_to_numpy(derived.GetVectors()), stored["temperature_gradient"].reshape(-1, 3)
    else:
        parts = [name for name in stored if name.startswith("strain_")]
        entries = [3 * "xyz".index(name[-2]) + "xyz".index(name[-1]) for name in parts]
        own = vtk_to_numpy(derived.GetTensors())[:, entries]
        given = np.column_stack([stored[name].ravel() for name in parts])
    found.append(check("VTK's derivatives agree", np.abs(own - given).max() < 1e-6 * np.abs(given).max()))
    return int(not all(found))


if __name__ == "__main__":
    sys.exit(main(*map(Path, sys.argv[1:])) if len(sys.argv) in (2, 3) else __doc__)
