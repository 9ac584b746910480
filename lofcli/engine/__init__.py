"""Arrays in, arrays out: no pandas, Typer, Rich or files."""
