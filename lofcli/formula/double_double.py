"""Double-double arithmetic (Dekker 1971): about 32 digits from pairs of floats.

A long double is not portable.
"""

from dataclasses import dataclass

from lofcli.formula.evaluation import Value

# Veltkamp's constant, which splits a 53-bit significand in half.
_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True)
class DoubleDouble:
    """A number, or an array of them, held as the unrounded sum high + low."""

    high: Value
    low: Value = 0.0

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        total = _two_sum(self.high, other.high)
        return _two_sum(total.high, total.low + (self.low + other.low))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + -other

    def __mul__(self, other: "DoubleDouble") -> "DoubleDouble":
        product = self.high * other.high
        (a, b), (c, d) = _split(self.high), _split(other.high)
        error = ((a * c - product) + a * d + b * c) + b * d
        return _two_sum(product, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "DoubleDouble") -> "DoubleDouble":
        quotient = self.high / other.high
        return _two_sum(quotient, (self - other * DoubleDouble(quotient)).high / other.high)

    def __pow__(self, exponent: int) -> "DoubleDouble":
        """The power by repeated squaring, for an exponent of 1 or more."""
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root


def _two_sum(left: Value, right: Value) -> DoubleDouble:
    """The rounded sum and its exact rounding error (Knuth's TwoSum)."""
    total = left + right
    from_right = total - left
    return DoubleDouble(total, (left - (total - from_right)) + (right - from_right))


def _split(value: Value) -> tuple[Value, Value]:
    """Split a float into two of 26 bits each, whose products are exact."""
    stretched = _SPLITTER * value
    upper = stretched - (stretched - value)
    return upper, value - upper
