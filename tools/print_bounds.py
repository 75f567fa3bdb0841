"""An example of the Python reader: mean tensors by size, straight from the stored arrays.

python tools/print_bounds.py RESULTS.h5
"""

import sys

import numpy as np

import parrve


def main(path: str) -> None:
    for case in parrve.read_results(path).cases.values():
        print(f"{case.name}: {case.status}, RVE size {case.rve_size}")
        for size, stored in case.sizes.items():
            upper = np.average(stored.kubc, axis=0, weights=stored.weight)
            line = f"  size {size:2}, {len(stored.kubc):2} samples: entry 11 is at most {upper[0, 0]:.6g}"
            if stored.subc is not None:  # there is none with voids
                # The mean compliance gives the lower bound.
                lower = np.linalg.inv(np.average(np.linalg.inv(stored.subc), axis=0, weights=stored.weight))
                line += f" and at least {lower[0, 0]:.6g}"
            print(line)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
