"""The options that change no result: where the work runs, and what it leaves behind."""

from lofcli.options.declaration import HelpPanel, Option
from lofcli.options.kinds import FILE, SWITCH, TEXT, whole

FILES = {
    "plot": Option(HelpPanel.EVERYDAY, FILE, "FILE", "Draw the result, as .png, .svg or .pdf."),
    "report": Option(HelpPanel.OUTPUT, FILE, "FILE", "Write a self-contained HTML page."),
    "residuals": Option(
        HelpPanel.OUTPUT, FILE, "FILE", "Write each row's fitted value, residual and departure."
    ),
}
_EXIT_ZERO = Option(
    HelpPanel.OUTPUT, SWITCH, "", "Exit with 0 on a rejection; errors still give 2.", default=False
)
EXIT = {"exit_zero": _EXIT_ZERO}
WORKERS = {
    "jobs": Option(HelpPanel.RUNNING, whole(1), "N", "Local workers. Default: all usable cores."),
    "scheduler": Option(HelpPanel.RUNNING, TEXT, "ADDRESS", "Run on the Dask cluster at this address."),
}
