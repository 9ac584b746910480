"""What a formula can say and the engine cannot yet fit."""

from lofcli.errors import LofError
from lofcli.formula.specification import Specification


def refuse_absorbed(spec: Specification) -> None:
    if spec.absorbed:
        raise LofError("Effects after '|' cannot be absorbed. Write each as a term, as in 'y ~ x + C(firm)'.")
