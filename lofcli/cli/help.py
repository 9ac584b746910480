"""The commands' help, as plain text. -h shows the everyday options, and --help shows all."""

from typing import Any

from typer.core import TyperCommand

from lofcli.options.declaration import HelpPanel


def panels(command: Any) -> dict[HelpPanel, list[Any]]:
    """A command's options by heading, for its help and its man page."""
    found = {panel: [p for p in command.params if p.rich_help_panel == panel] for panel in HelpPanel}
    return {panel: parameters for panel, parameters in found.items() if parameters}


def _term(parameter: Any) -> str:
    name = f"--[no-]{parameter.opts[0][2:]}" if parameter.secondary_opts else parameter.opts[0]
    return f"{name} {parameter.metavar}".strip()


class PlainHelpCommand(TyperCommand):
    """A command whose help is plain text. Its docstring needs a summary, an example and a description."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [str(p.metavar) for p in self.params if p.param_type_name == "argument"]
        required = [_term(p) for p in self.params if p.required and p.param_type_name == "option"]
        return [*arguments, *required, "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        summary, example, description = str(self.help).split("\n\n")
        self.format_usage(ctx, formatter)
        formatter.write_text(summary)
        formatter.write(f"\n  {example}\n")
        for panel, parameters in panels(self).items():
            with formatter.section(panel):
                formatter.write_dl([(_term(parameter), parameter.help) for parameter in parameters])
            if panel is HelpPanel.EVERYDAY:
                if any(parameter.name == "exit_zero" for parameter in self.params):
                    formatter.write("\nExit status: 0 not rejected, 1 rejected, 2 could not test.\n")
                if "--help" not in ctx.obj:
                    formatter.write(f"More options: lofcli {self.name} --help\n")
                    return
        formatter.write_paragraph()
        formatter.write_text(description)
