"""Independent replications, spread over workers. Each is seeded by its own number."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from lofcli.workers.executors import Executor, Item, Outcome

Design = TypeVar("Design")
# Tasks of at most this many samples keep the workers evenly loaded and the progress bar moving.
LARGEST_TASK = 100


def replicate(
    run: Callable[[Design, Item, int], Outcome],
    design: Design,
    cases: Sequence[tuple[Item, int]],
    executor: Executor,
) -> list[list[Outcome]]:
    """For each (case, count), `run(design, case, number)` for that many numbers."""
    tasks = []
    for index, (case, count) in enumerate(cases):
        step = min(max(count // 20, 1), LARGEST_TASK)
        tasks += [(index, case, range(count)[first : first + step]) for first in range(0, count, step)]
    outcomes: list[list[Outcome]] = [[] for _ in cases]
    for (index, _, _), part in zip(
        tasks, executor.map(_run_many, (run, design), tasks, "Samples"), strict=True
    ):
        outcomes[index] += part
    return outcomes


def _run_many(
    shared: tuple[Callable[[Design, Item, int], Outcome], Design], task: tuple[int, Item, range]
) -> list[Outcome]:
    (run, design), (_, case, numbers) = shared, task
    return [run(design, case, number) for number in numbers]
