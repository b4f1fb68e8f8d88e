"""K-means with two clusters, by scikit-learn. It takes a second to import, so that waits for the first call."""

import threading
from collections.abc import Callable
from functools import cache

import numpy as np

_COLLAPSED = 1e-12  # the size, in the unit cube, of a swarm that is one point
_ONE_CALLER = threading.Lock()  # scikit-learn changes the warning filters and BLAS's threads, which all threads share


def clusters(positions: np.ndarray) -> np.ndarray:
    """The cluster, 0 or 1, of each of `positions` (particles, dimensions). A collapsed swarm is one cluster."""
    size = np.ptp(positions, axis=0).max()
    if size < _COLLAPSED:
        return np.zeros(len(positions), int)
    with _ONE_CALLER:
        return _k_means()((positions - positions[0]) / size)


@cache
def _k_means() -> Callable[[np.ndarray], np.ndarray]:
    """The function that labels points.

    Its seed is fixed, so that clusters depend on the positions alone. A swarm is too small to share among threads.
    """
    from sklearn import config_context
    from sklearn.cluster import KMeans
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="openmp")  # it finds only the libraries that are loaded by now

    def labels(points: np.ndarray) -> np.ndarray:
        with pools.limit(limits=1), config_context(assume_finite=True, skip_parameter_validation=True):
            return KMeans(2, n_init=1, random_state=0).fit_predict(points)

    return labels
