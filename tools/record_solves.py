"""Record the result and the processor time of each realization that a study needs, for replay.py.

tools/run python tools/record_solves.py STUDY RECORDING.npz
"""

import argparse
import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from parrve.microstructure.assembly import realization, tile_frequencies
from parrve.rve.search import SINGLE_TILES, Population, Sample, Search
from parrve.solver.tiled import TiledSolver
from parrve.study import load_study
from parrve.study.design import design_tiles
from parrve.study.source import cases, read_source


def record(path: Path) -> dict[str, Any]:
    """For each case, rows of size, number, seconds, KUBC and SUBC."""
    study = load_study(path)
    source = read_source(study)
    tileset = source.tileset or design_tiles(study, source).tileset
    frequencies, tables = tile_frequencies(tileset), {}
    for case in cases(study, source):
        solver = TiledSolver.build(tileset, case.material)
        search, rows = Search(study.rve, Population(case.material.moduli.shape[-1], frequencies)), []
        while search.status == "unfinished":
            size = search.current if SINGLE_TILES in search.closed else SINGLE_TILES
            assert size is not None
            number, start = len(search.counted(size)), time.process_time()
            tiling = realization(tileset, study.seed, size, number) if size > 1 else np.full((1, 1), number)
            apparent = solver.solve(tiling)
            seconds = time.process_time() - start
            search.add(size, number, Sample(apparent, seconds))
            rows.append([size, number, seconds, *np.ravel([apparent.kubc, apparent.subc])])
        tables[case.name] = np.array(rows, np.float32)
        print(f"{case.name}: size {search.rve_size}, {tables[case.name][:, 2].sum():.1f} s", flush=True)
    return {"settings": json.dumps(asdict(study.rve)), "frequencies": frequencies, **tables}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", type=Path, help='with criterion = "bounds"')
    parser.add_argument("recording", type=Path)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        np.savez_compressed(arguments.recording, **record(arguments.study))


if __name__ == "__main__":
    main()
