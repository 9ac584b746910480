"""Examples and exit statuses, for --help and the man pages. The examples run in sample_data/."""

EXAMPLES: dict[str, list[tuple[str, str]]] = {
    "lofcli": [
        ("Test a straight line", 'lofcli test calibration.csv --null "signal ~ a + b*conc"'),
        ("Run the checks in lofcli.toml", "lofcli check"),
    ],
    "test": [
        ("Test a straight line", 'lofcli test calibration.csv --null "signal ~ a + b*conc"'),
        (
            "Test a curve, with no starting values",
            'lofcli test dose_response.csv --null "growth ~ top/(1 + (dose/ec50)^h)"',
        ),
        (
            "Test a model with factors, once for each region",
            'lofcli test wages.parquet --null "log(wage) ~ school + sector" --by region',
        ),
        (
            "Keep the result, and draw it",
            'lofcli test engel.csv --null "food ~ income" --format json --plot fit.png',
        ),
    ],
    "check": [
        ("Run the checks in lofcli.toml", "lofcli check"),
        ("Run one of them", "lofcli check lofcli.toml --only calibration"),
        ("Report to a CI system", "lofcli check --format github --junit lofcli.xml"),
    ],
    "power": [
        (
            "See how surely this design would reveal a bend",
            'lofcli power calibration.csv --null "signal ~ conc" --departure "-0.002*conc^2"',
        ),
    ],
    "simulate": [("Reproduce Table 1 roughly", "lofcli simulate --table 1 --reps 100")],
}

_INTERRUPTED = {130: "Interrupted."}
_VERDICTS = {
    0: "Not rejected.",
    1: "Rejected.",
    2: "Could not test: a fault in the usage, the data or the fit. This outranks a rejection.",
    **_INTERRUPTED,
}
_RUNS = {0: "Finished.", 2: "Could not run.", **_INTERRUPTED}
EXIT_STATUSES = {
    "lofcli": _VERDICTS,
    "test": _VERDICTS,
    "check": _VERDICTS,
    "power": _RUNS,
    "simulate": _RUNS,
}


def epilog(command: str) -> str:
    example = f"Example: {EXAMPLES[command][0][1]}"
    if EXIT_STATUSES[command] is _RUNS:
        return example
    return f"{example}\n\nExit status: 0 not rejected, 1 rejected, 2 could not test."
