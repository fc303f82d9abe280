"""Search for the generating vector of the lattice in `svfit_numba/numerics/lattice.py`.

Components are chosen one at a time to minimise the weighted P2 criterion, relative to the best
candidate, for every size from 2**10 to 2**14 at once. The first coordinate weighs most, because
the sampler resolves fine structure along it.
"""

import numpy as np

SIBLINGS = 2  # points that share their first coordinate
WEIGHTS = (5, 1.5, 0.3, 0.3, 0.15, 0.1, 0.1, 0.1, *[0.05] * 6, *[0.02] * 6)
SIZES = [2**power for power in range(10, 15)]


def factor(component: int, size: int, weight: float) -> np.ndarray:
    x = np.arange(size) * component % size / size
    return 1 + weight * 2 * np.pi**2 * (x * x - x + 1 / 6)


def main() -> None:
    candidates = np.random.default_rng(0).choice(2**21, 3000, replace=False) * 2 + 1
    vector = [SIBLINGS]
    products = [factor(SIBLINGS, size, WEIGHTS[0]) for size in SIZES]
    for weight in WEIGHTS[1:]:
        errors = np.array(
            [[np.mean(p * factor(c, len(p), weight)) - 1 for p in products] for c in candidates]
        )
        best = int(candidates[np.argmin((errors / errors.min(axis=0)).max(axis=1))])
        vector.append(best)
        products = [p * factor(best, len(p), weight) for p in products]
    print(tuple(vector))


if __name__ == "__main__":
    main()
