"""Cut a run's work into batches."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

# With fewer, the last batch leaves workers idle for long; more only add their fixed cost.
BATCHES_PER_WORKER = 8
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
    """Batches that keep the workers busy to the end, each costing from `least` to `most`."""
    total = sum(costs)
    limit = min(max(total / (workers * BATCHES_PER_WORKER), least), most)
    return list(runs_of(items, costs, max(limit, total / MAX_BATCHES)))
