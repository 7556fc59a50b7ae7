"""Ranking many options when the first few are all that is likely to be wanted."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from shelftwin.core.poses import Array
from shelftwin.twin.planning.waypoints import Indices

_FIRST_BATCH = 4


def best_first(bounds: Array, penalties: Callable[[Indices], Array]) -> Iterator[tuple[int, float]]:
    """Each option's index and penalty, by rising `bounds` + penalty.

    Penalties are costly and never negative, so they are asked for only as they come to matter.
    """
    order = np.argsort(bounds, kind="stable")
    queue: list[tuple[float, int, float]] = []
    done = 0
    while queue or done < len(order):
        if done < len(order) and (not queue or queue[0][0] > bounds[order[done]]):
            batch = order[done : 3 * done + _FIRST_BATCH]
            for k, penalty in zip(batch.tolist(), penalties(batch).tolist(), strict=True):
                heapq.heappush(queue, (bounds[k] + penalty, k, penalty))
            done += len(batch)
        else:
            yield heapq.heappop(queue)[1:]
