"""The slices' means under two-way clusters, from those under each way alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lofcli.analysis.group_rows import Clusters
from lofcli.departure.rows import Rows
from lofcli.engine.draws.buckets import in_buckets
from lofcli.tolerance.means import SliceMeans


def in_all_ways(means_of: Callable[[Rows], SliceMeans], rows: Rows, clusters: Clusters | None) -> SliceMeans:
    """The means, with what each of two ways adds to their variances (Cameron, Gelbach and Miller, 2011)."""
    if clusters is None:
        return means_of(rows)
    alone = means_of(replace(rows, are_clustered=False))
    ways = [means_of(replace(rows, buckets=in_buckets(way.partition.codes))) for way in clusters.ways]
    parts = np.array([way.errors**2 for way in ways])
    variances = np.maximum(parts.sum(axis=0) - alone.errors**2, parts.max(axis=0))
    shares = parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1.0)
    # Each way's degrees of freedom count as far as its variance does.
    inverse = np.sum(shares / np.array([way.free for way in ways]).clip(1), axis=0)
    return replace(
        ways[0],
        errors=np.sqrt(variances),
        free=1 / np.where(inverse > 0, inverse, 1.0),
        clusters=np.minimum(*(way.clusters for way in ways)),
    )
