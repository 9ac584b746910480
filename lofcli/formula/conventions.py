"""Chooses the conventional parameter values where several give the same curve.

Each function returns proposed changes to `theta`. The fit accepts them only if the curve stays the same.
"""

import math
from collections.abc import Mapping

import numpy as np

from lofcli.formula.evaluation import Scope
from lofcli.formula.functions import without_module
from lofcli.formula.syntax import Node

# Of a curve's parameters, the places of the faster and the slower rate.
_RATES = {"SSbiexp": (1, 3), "SSfol": (1, 0)}


def ordered_rates(tree: Node, theta: Mapping[str, float]) -> dict[str, float]:
    """Swap two rates into R's order: the faster decay first, and absorption faster than elimination."""
    changes: dict[str, float] = {}
    for node in tree.walk():
        if node.written and (places := _RATES.get(without_module(node.written.label))):
            names = [name for name in node.labels("parameter") if name in theta]
            if len(names) > max(places) and theta[fast := names[places[0]]] < theta[slow := names[places[1]]]:
                changes |= {fast: theta[slow], slow: theta[fast]}
    return changes


def slower_aliases(tree: Node, scope: Scope, theta: Mapping[str, float]) -> dict[str, float]:
    """Replace a frequency above the Nyquist limit of evenly spaced rows by its slower alias.

    Its phase is left NaN, to be fitted again. `scope` differentiates by the parameters in `theta`.
    """
    waves = []
    for node in tree.walk():
        if node.is_call("sin", "cos", "tan") and len(node.columns) == 1:
            angle, slopes = scope.differentiate(node.args[0])
            gaps = np.diff(np.unique(angle))
            if len(gaps) and np.isfinite(gaps).all():
                turn = math.pi if node.label == "tan" else 2 * math.pi
                waves.append((float(np.median(gaps)) / turn, angle, slopes))
    changes: dict[str, float] = {}
    settled: set[str] = set()
    # The slowest wave decides: a harmonic may well be too fast for the rows.
    for cycles, angle, slopes in sorted(waves, key=lambda wave: wave[0]):
        for name, slope in slopes.items():
            # 1 for a frequency, -1 for a period and 0 for a phase.
            power = theta[name] * np.polyfit(angle - angle.mean(), np.broadcast_to(slope, angle.shape), 1)[0]
            if cycles > 0.5 and name not in settled and abs(power) > 0.5:
                changes |= {other: math.nan for other in slopes if other not in settled}
                changes[name] = theta[name] * (abs(cycles - round(cycles)) / cycles) ** (1 / power)
                break
        settled.update(slopes)
    return changes
