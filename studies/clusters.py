"""Clusters of day profiles, their number found from the data."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from kilocast.models.core.compiled import Floats, Integers

_MOST_CLUSTERS = 12
# Below this mean silhouette the sites are one crowd, however they are split.
_LEAST_SILHOUETTE = 0.25
# Profiles that differ by less than this share of the mean load, hour by hour, are alike.
_ALIKE = 0.03


def cluster(profiles: Floats) -> Integers:
    """Each profile's cluster, numbered from 1, largest first.

    Ward's method builds the tree, and it is cut where the mean silhouette is best.
    """
    best, labels = _LEAST_SILHOUETTE, np.ones(len(profiles), np.int64)
    if len(profiles) < 3:
        return labels
    distances = pdist(profiles) / np.sqrt(profiles.shape[1])
    tree, square = linkage(distances, "ward"), squareform(distances)
    for count in range(2, min(_MOST_CLUSTERS, len(profiles) - 1) + 1):
        cut = fcluster(tree, count, "maxclust")
        if cut.max() > 1 and (silhouette := _silhouette(square, cut - 1)) > best:
            best, labels = silhouette, cut
    by_size = np.argsort(-np.bincount(labels)[1:], kind="stable")
    return np.argsort(by_size)[labels - 1] + 1


def _silhouette(distances: Floats, labels: Integers) -> float:
    members = np.eye(labels.max() + 1)[labels]
    sums, sizes, rows = distances @ members, members.sum(axis=0), np.arange(len(labels))
    within = np.maximum(sums[rows, labels] / np.maximum(sizes[labels] - 1, 1), _ALIKE)
    between = np.where(members, np.inf, sums / sizes).min(axis=1)
    return float(np.mean((between - within) / np.maximum(between, within) * (sizes[labels] > 1)))
