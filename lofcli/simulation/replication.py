"""Independent replications, spread over workers. Each is seeded by its own number."""

from collections.abc import Callable, Mapping
from itertools import chain, islice

from lofcli.workers.executors import Executor, Item, Outcome

# Tasks of at most this many samples keep the workers evenly loaded and the progress bar moving.
LARGEST_TASK = 100


def replicate(
    run: Callable[[Item, int], Outcome], counts: Mapping[Item, int], executor: Executor
) -> dict[Item, list[Outcome]]:
    """For each case in `counts`, `run(case, number)` for that many numbers."""
    tasks = []
    for case, count in counts.items():
        step = min(max(count // 20, 1), LARGEST_TASK)
        tasks += [(case, range(count)[first : first + step]) for first in range(0, count, step)]
    outcomes = chain.from_iterable(executor.map(_run_many, run, tasks, "Samples"))
    return {case: list(islice(outcomes, count)) for case, count in counts.items()}


def _run_many(run: Callable[[Item, int], Outcome], task: tuple[Item, range]) -> list[Outcome]:
    case, numbers = task
    return [run(case, number) for number in numbers]
