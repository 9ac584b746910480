"""The options, each declared once. The command line, check suites and the Python API all parse them here."""

import math
from collections.abc import Mapping
from typing import Any

from lofcli.errors import LofError, did_you_mean
from lofcli.options.declaration import parsed
from lofcli.options.reading import READING, ReadOptions
from lofcli.options.running import WORKERS
from lofcli.options.settings import PRESETS, R_FAMILIES, SETTINGS, Settings

KEYWORDS = SETTINGS | READING | WORKERS


def parse_options(options: Mapping[str, object]) -> tuple[Settings, ReadOptions]:
    """Validate options given as values or in their command-line spelling. None leaves one to the preset."""
    for name in options:
        if name not in KEYWORDS:
            raise LofError(f"Unknown option '{name}'.{did_you_mean(name, KEYWORDS)}")
    given = parsed(SETTINGS, options)
    if "gamma" in given:
        if "penalty" in given:
            raise LofError("--penalty and --gamma both set the penalty. Give one of them.")
        given["penalty"] = None
    given |= _family(given)
    settings = Settings(**PRESETS[given.get("preset", "robust")] | given, may_add_draws="boot" not in given)
    if settings.boot == 0 and settings.declares_dependence:
        raise LofError("--cluster, --time and --space need bootstrap draws. Leave --boot 0 out.")
    if settings.certify and settings.tolerance is None:
        raise LofError("--certify needs something to certify. Add --tolerance, such as 0.5 or 5%.")
    if settings.min_misfit and settings.tolerance is not None:
        raise LofError("--min-misfit and --tolerance both say which misfit matters. Give one of them.")
    # This is −ln h of the finest level. 20.8 is −ln 1e-9, rounded up so that 2^-30 is allowed.
    if ((settings.levels or 1) - 1) * math.log(settings.ratio) - math.log(settings.h0 or 0.5) > 20.8:
        raise LofError("The finest h of this grid is below the limit of 1e-9. Use fewer --levels.")
    return settings, ReadOptions(**parsed(READING, options))


def _family(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that follow from --family and --event, with R's family names translated."""
    name = given.get("family", "binomial" if "event" in given else None)
    if "event" in given and R_FAMILIES.get(name, name) != "binomial":
        raise LofError(f"--event is for yes/no outcomes, and not for --family {name}. Leave one of them out.")
    if name not in R_FAMILIES:
        return {"family": name} if name else {"may_detect_family": True}
    link = given.get("link", "inverse" if name == "Gamma" else None)
    return {"family": R_FAMILIES[name], "r_family": name, "link": link}
