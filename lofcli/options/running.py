"""The options that do not affect the result: output files, the exit status and the workers."""

from lofcli.options.declaration import HelpPanel, Option, everyday, output
from lofcli.options.kinds import FILE, SWITCH, TEXT, whole

FILES = {
    "plot": everyday(FILE, "FILE", "Draw the result, as .png, .svg or .pdf."),
    "report": output(FILE, "FILE", "Write a self-contained HTML page."),
    "residuals": output(FILE, "FILE", "Write each row's fitted value, residual and departure."),
}
EXIT = {"exit_zero": output(SWITCH, "", "Exit with 0 on a rejection; errors still give 2.", default=False)}
WORKERS = {
    "jobs": Option(HelpPanel.RUNNING, whole(1), "N", "Local workers. Default: all usable cores."),
    "scheduler": Option(HelpPanel.RUNNING, TEXT, "ADDRESS", "Run on the Dask cluster at this address."),
}
