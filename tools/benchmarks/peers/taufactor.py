"""The diffusivity of the conducting phase with TauFactor, on the processor and to its own default criterion.

That is another problem than parrve's, with finite volumes and sealed sides, so only the times compare.
"""

import numpy as np
import taufactor
import torch

from peers.rules import Floats, Job, Stopwatch, serve


def solve(job: Job, stopwatch: Stopwatch) -> tuple[dict[str, Floats], int]:
    torch.set_num_threads(1)
    conducting, values, iterations = job.moduli.any(axis=(1, 2))[job.image].astype(np.uint8), [], 0
    for axis in range(len(job.truth["periodic"])):
        along = np.ascontiguousarray(np.moveaxis(conducting, 2 - axis, 0))
        with stopwatch.running():
            solver = taufactor.Solver(along, device=torch.device("cpu"))
            solver.solve(verbose=False)
        values.append(float(np.squeeze(solver.D_eff)))
        iterations += solver.iter
    return {"sealed": np.diag(values)}, iterations


if __name__ == "__main__":
    serve(solve)
