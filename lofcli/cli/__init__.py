"""The command line. Commands import the heavy modules only when they run, so that --help is quick."""

from lofcli.cli.app import main

__all__ = ["main"]
