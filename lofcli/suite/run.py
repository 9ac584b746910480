"""Run a suite. Each file is read once, and a check that fails leaves the others running."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from lofcli.analysis.request import Request
from lofcli.answer import answer, count_tests
from lofcli.data.source import Source, open_source
from lofcli.errors import LofError, describe_failure
from lofcli.explain.cautions import TooFewDraws, too_few_draws
from lofcli.large.opening import LoadedTable, StreamedTable, open_audit, open_test
from lofcli.result import GroupedResult
from lofcli.suite.config import Check, Suite
from lofcli.suite.outcome import CheckOutcome, SuiteResult
from lofcli.verdict.groups import with_holm
from lofcli.workers.executors import Executor, Monitor, run_tests

Loaded = tuple[Check, Request, LoadedTable | StreamedTable]


def run_suite(suite: Suite, executor: Executor, suite_files: Collection[str] = ()) -> SuiteResult:
    """Run all checks. `suite_files` are the kinds of file that will be written for the suite as a whole."""
    by_file = defaultdict(list)
    failed = []
    for check in suite.checks:
        if check.error is None:
            by_file[check.data.resolve(), check.reader].append(check)
        else:
            failed.append(CheckOutcome(check, error=check.error))
    loaded: list[Loaded] = []
    for checks in by_file.values():
        for item in _load(checks, executor.monitor):
            if isinstance(item, CheckOutcome):
                failed.append(item)
            else:
                loaded.append(item)

    if suite.holm:
        tests = sum(_count(request, data, executor) for _, request, data in loaded)
        loaded = [(check, replace(request, family_size=tests), data) for check, request, data in loaded]
    held = [item for item in loaded if isinstance(item[2], LoadedTable)]
    run_check = partial(_run_check, suite_files)
    ran = run_tests(executor, run_check, held, [len(data) for *_, data in held], "Checks")
    # A streamed table keeps all workers busy by itself.
    ran += [run_check(item, executor) for item in loaded if isinstance(item[2], StreamedTable)]
    by_name = {outcome.check.name: outcome for outcome in [*failed, *ran]}
    outcomes = [by_name[check.name] for check in suite.checks]
    return SuiteResult(suite.path, suite.holm, tuple(_as_one_family(outcomes) if suite.holm else outcomes))


def _load(checks: Sequence[Check], monitor: Monitor) -> Iterator[Loaded | CheckOutcome]:
    """Open the tables of checks that share a file. A check that cannot be opened yields its error."""
    try:
        source = _opened(checks)
    except Exception as error:
        yield from (CheckOutcome(check, error=describe_failure(error)) for check in checks)
        return
    for check in checks:
        try:
            if check.audited:
                request, data = open_audit(source, check.audited, check.settings, monitor)
            else:
                request, data = open_test(source, check.null, check.settings, monitor)
            yield check, request, data
        except Exception as error:
            yield CheckOutcome(check, error=describe_failure(error))


def _opened(checks: Sequence[Check]) -> Source:
    """The checks' source, with all their columns read at once."""
    source = open_source(checks[0].data, checks[0].reader)
    names: list[str] = []
    for check in checks:
        with suppress(LofError):
            names += [*Request.plan(source, check.null, check.settings).columns, *check.settings.by]
    source.prefetch(names)
    return source


def _count(request: Request, data: LoadedTable | StreamedTable, executor: Executor) -> int:
    try:
        return count_tests(request, data, executor)
    except LofError:
        return 0  # Running the check reports the fault.


def _run_check(suite_files: Collection[str], loaded: Loaded, executor: Executor) -> CheckOutcome:
    check, request, data = loaded
    began = time.perf_counter()
    try:
        outputs = [*check.files, *suite_files]
        outcome = CheckOutcome(check, answer(request, data, check.reader, executor, outputs))
    except Exception as error:
        outcome = CheckOutcome(check, error=describe_failure(error))
    return replace(outcome, seconds=time.perf_counter() - began)


def _as_one_family(outcomes: Sequence[CheckOutcome]) -> Iterator[CheckOutcome]:
    """Holm's adjustment over every single test, whether a check or one of its groups."""
    family = with_holm([test for outcome in outcomes for test in outcome.tests])
    size, adjusted = sum(test.result is not None for test in family), iter(family)
    for outcome in outcomes:
        tests = tuple(next(adjusted) for _ in outcome.tests)
        if isinstance(outcome.result, GroupedResult):
            outcome = replace(outcome, result=replace(outcome.result, groups=tests))
        else:
            outcome = replace(outcome, result=tests[0].result, p_adjusted=tests[0].p_adjusted)
        if outcome.result is not None and not outcome.check.settings.may_add_draws:
            settings = outcome.check.settings
            warnings = [w for w in outcome.result.warnings if not isinstance(w, TooFewDraws)]
            warnings += too_few_draws(settings.boot, settings.alpha, size, "tests")
            outcome = replace(outcome, result=replace(outcome.result, warnings=tuple(warnings)))
        yield outcome
