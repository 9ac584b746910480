"""Arithmetic with about 32 digits, from pairs of floats (Dekker 1971). A long double is not portable."""

from dataclasses import dataclass

from lofcli.formula.evaluation import Value

_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True)
class DoubleDouble:
    """The unrounded sum high + low."""

    high: Value
    low: Value = 0.0

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        total = _exact_sum(self.high, other.high)
        return _exact_sum(total.high, total.low + (self.low + other.low))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + -other

    def __mul__(self, other: "DoubleDouble") -> "DoubleDouble":
        product = self.high * other.high
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        error = ((a * c - product) + a * d + b * c) + b * d
        return _exact_sum(product, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "DoubleDouble") -> "DoubleDouble":
        quotient = self.high / other.high
        return _exact_sum(quotient, (self - other * DoubleDouble(quotient)).high / other.high)

    def __pow__(self, exponent: int) -> "DoubleDouble":
        """For an exponent of 1 or more."""
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root


def _exact_sum(left: Value, right: Value) -> DoubleDouble:
    total = left + right
    from_right = total - left
    return DoubleDouble(total, (left - (total - from_right)) + (right - from_right))


def _halves(value: Value) -> tuple[Value, Value]:
    """Two floats of 26 bits each, whose products are exact."""
    stretched = _SPLITTER * value
    upper = stretched - (stretched - value)
    return upper, value - upper
