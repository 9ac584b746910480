"""The options that change no result: where the work runs, and what it leaves behind."""

from lofcli.options.declaration import Option, Panel
from lofcli.options.kinds import FILE, SWITCH, TEXT, whole

FILES = {
    "plot": Option(Panel.EVERYDAY, FILE, "FILE", "Draw the result, as .png, .svg or .pdf."),
    "report": Option(Panel.OUTPUT, FILE, "FILE", "Write a self-contained HTML page."),
    "residuals": Option(Panel.OUTPUT, FILE, "FILE", "Write each row's fitted value, residual and departure."),
}
_EXIT_ZERO = Option(
    Panel.OUTPUT, SWITCH, "", "Exit with 0 on a rejection; errors still give 2.", default=False
)
EXIT = {"exit_zero": _EXIT_ZERO}
WORKERS = {
    "jobs": Option(Panel.RUNNING, whole(1), "N", "Local workers. Default: all usable cores."),
    "scheduler": Option(Panel.RUNNING, TEXT, "ADDRESS", "Run on the Dask cluster at this address."),
}
