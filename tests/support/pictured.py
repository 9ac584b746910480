"""A result with the data for its pictures, which only --plot and --report ask for."""

from samples import loaded

from lofcli.verdict import Extras, analyse
from lofcli.workers import Executor


def pictured(frame, null, **options):
    request, rows = loaded(frame, null, **options)
    return analyse(request, rows, Executor(), Extras(with_pictures=True))
