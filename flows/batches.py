"""Cut a run's work into batches."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

# A batch takes one of this many shares for each worker of the work that is left.
SHARES_PER_WORKER = 2
# Prefect slows down when a flow has thousands of tasks.
MAX_BATCHES = 1000


def runs_of(items: Iterable[Item], costs: Iterable[float], limit: float) -> Iterator[list[Item]]:
    """Consecutive items that together cost at most `limit`. A costlier item stands alone."""
    batch: list[Item] = []
    spent = 0.0
    for item, cost in zip(items, costs, strict=True):
        if batch and spent + cost > limit:
            yield batch
            batch, spent = [], 0.0
        batch.append(item)
        spent += cost
    if batch:
        yield batch


def batched(
    items: list[Item], costs: list[float], workers: int, least: float, most: float
) -> list[list[Item]]:
    """Batches that cost from `least` to `most`. They shrink, so that the workers end together."""
    left = total = sum(costs)
    batches: list[list[Item]] = []
    room = 0.0
    for item, cost in zip(items, costs, strict=True):
        if not batches or cost > room:
            share = min(max(left / (workers * SHARES_PER_WORKER), least), most)
            room = max(share, total / MAX_BATCHES)
            batches.append([])
        batches[-1].append(item)
        room, left = room - cost, left - cost
    return batches
