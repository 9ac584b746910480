"""Text to syntax tree. A formula is data: nothing here or later runs it as code."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, NoReturn

from lofcli.errors import LofError, did_you_mean
from lofcli.formula.functions import ALIASES, ARGUMENT_COUNTS, without_module
from lofcli.formula.syntax import BINDING, PLAIN_NAME, Kind, Node
from lofcli.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH

EXAMPLE = "y ~ a + b*x"
CONTEXT_SHOWN = 35

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{PLAIN_NAME.pattern})"
    r"|(?P<quoted>`[^`]+`)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^:~(),<>=|−×·])"
)
_TYPOGRAPHIC = {"−": "-", "×": "*", "·": "*"}
_INFIX: dict[str, Kind] = {
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], "compare"),
    **dict.fromkeys(["+", "-"], "sum"),
    **dict.fromkeys(["*", "/"], "product"),
    **dict.fromkeys(["^", "**"], "power"),
    ":": "interaction",
}
_EQUALS = (
    "'=' is not an operator. Separate the sides with '~', compare with '==', and give arguments by position"
)
# Functions of R and patsy that have another form here.
_INSTEAD = {
    "Q": "Quote a name with backticks. For a product write Q*(...)",
    **dict.fromkeys(
        ["Treatment", "Sum", "relevel"], "Write C(g): the coding of a factor does not affect the test"
    ),
    **dict.fromkeys(
        ["bs", "ns", "cr"], "For a flexible term write poly(x, 3), or hinges such as max(x - 5, 0)"
    ),
}
_BAR = (
    "'|' can only stand once, outside all brackets, before effects to absorb: y ~ x | firm + year. "
    "For one test per group use --by; for 'or', write max(x<0, x>1)"
)
_STRAY = {
    "`": "this backtick has no partner, or quotes nothing",
    "&": "'&' is not an operator. Multiply conditions instead: (x > 0)*(x < 1)",
    **dict.fromkeys("\"'", "this quotation mark has no partner"),
}


class Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_formula(text: str) -> tuple[Node, Node, Node | None]:
    """The parts of `left ~ right | effects`."""
    parser = _Parser(text)
    if not parser.sees("~") and parser.next.kind != "end":
        left = parser.expression()
        if parser.next.kind != "end":
            parser.expect("~")
            right, effects = parser.expression(), None
            if parser.sees("|"):
                parser.advance()
                effects = parser.expression()
            parser.expect("")
            return left, right, effects
    parser.fail(f"a formula needs a response, '~' and a model, as in \"{EXAMPLE}\"")


def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


class _Parser:
    """Precedence climbing, with R's order of operators."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise LofError(
                f"The formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}. "
                "Compute its longer terms as columns of the file."
            )
        self.text = text
        self.tokens = self.scan()
        self.next = next(self.tokens)
        self.nesting = 0

    def scan(self) -> Iterator[Token]:
        position = 0
        while position < len(self.text):
            character = self.text[position]
            if character.isspace():
                position += 1
            elif match := _TOKEN.match(self.text, position):
                yield Token(str(match.lastgroup), _TYPOGRAPHIC.get(match[0], match[0]), position)
                position = match.end()
            else:
                unknown = (
                    f"{character!r} has no meaning here. If it is part of a name, put the name in backticks"
                )
                self.fail(_STRAY.get(character, unknown), position)
        while True:
            yield Token("end", "", position)

    def fail(self, reason: str, position: int | None = None) -> NoReturn:
        position = self.next.position if position is None else position
        first = max(0, position - CONTEXT_SHOWN)
        shown = re.sub(r"\s", " ", self.text[first : position + CONTEXT_SHOWN])
        stop = "" if reason.endswith("?") else "."
        raise LofError(
            f"Cannot read the formula at character {position + 1}: {reason}{stop}\n"
            f"  {shown}\n  {' ' * (position - first)}^"
        )

    def sees(self, symbol: str) -> bool:
        return self.next.text == symbol

    def advance(self) -> Token:
        token, self.next = self.next, next(self.tokens)
        return token

    def expect(self, symbol: str) -> None:
        """Step over a closing symbol; the empty one is the end of the text."""
        if self.sees(symbol):
            self.advance()
        elif self.next.kind == "end":
            self.fail(f"'{symbol}' is missing")
        elif self.sees("="):
            self.fail(_EQUALS)
        elif self.sees("|"):
            self.fail(_BAR)
        elif self.next.kind != "symbol" or self.sees("("):
            self.fail(
                f"an operator is missing before '{self.next.text}'. Write products with '*', "
                "and put backticks round a name that has spaces or starts with a digit"
            )
        else:
            self.fail(f"this '{self.next.text}' is out of place")

    def expression(self, binding: int = 0) -> Node:
        """Read on while the operators bind more tightly than `binding`."""
        self.nesting += 1
        self.check_depth(self.nesting)
        node = self.operand()
        while (kind := _INFIX.get(self.next.text)) and BINDING[kind] > binding:
            node = self.operation(kind, node)
        self.check_depth(node.depth)
        self.nesting -= 1
        return node

    def check_depth(self, depth: int) -> None:
        if depth > MAX_FORMULA_DEPTH:
            self.fail(
                f"it is nested deeper than the limit of {MAX_FORMULA_DEPTH} levels. Write it more flatly"
            )

    def operation(self, kind: Kind, first: Node) -> Node:
        if kind == "power":
            return Node(kind, self.advance().text, (first, self.expression(BINDING["negate"])))
        if kind == "compare":
            node = Node(kind, self.advance().text, (first, self.expression(BINDING[kind])))
            if _INFIX.get(self.next.text) == kind:
                self.fail("comparisons cannot be chained. Multiply them instead: (0 < x)*(x < 1)")
            return node
        args, operators = [first], ["+" if kind == "sum" else "*"]
        while _INFIX.get(self.next.text) == kind:
            operators.append(self.advance().text)
            args.append(self.expression(BINDING[kind]))
        return Node(kind, args=tuple(args), operators=() if kind == "interaction" else tuple(operators))

    def operand(self) -> Node:
        kind, text, position = self.advance()
        if kind == "number":
            if math.isinf(float(text)):
                self.fail(f"{text} is too large for a floating-point number", position)
            return Node("number", text)
        if kind == "text":
            return Node("text", text[1:-1])
        if kind == "quoted":
            return Node("name", text[1:-1], quoted=True)
        if kind == "name":
            return self.call(text, position) if self.sees("(") else Node("name", text)
        if text in ("-", "+"):
            inner = self.expression(BINDING["negate"])
            return Node("negate", args=(inner,)) if text == "-" else inner
        if text == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        where = f"before '{text}'" if text else "at the end"
        self.fail(f"a name, a number or '(' is missing {where}", position)

    def call(self, written: str, position: int) -> Node:
        bare = without_module(written)
        name = ALIASES.get(bare, bare)
        if name not in ARGUMENT_COUNTS:
            self.fail(f"there is no function '{written}'.{_hint(bare)}", position)
        args: list[Node] = []
        texts: list[str] = []
        while not texts or self.sees(","):
            self.advance()
            arg, keyword = self.expression(), ""
            if name == "poly" and args and self.sees("=") and arg.label in ("degree", "raw"):
                self.advance()
                keyword, arg = f"{arg.label}=", self.expression()
            texts.append(f"{keyword}{arg}")
            if keyword != "raw=":
                args.append(arg)
            elif arg.label not in ("TRUE", "True", "T", "FALSE", "False", "F"):
                self.fail("raw= takes TRUE or FALSE", position)
        self.expect(")")
        fewest, most = ARGUMENT_COUNTS[name]
        if not fewest <= len(args) <= most:
            count = f"{fewest}" if fewest == most else f"{fewest} or {most}"
            self.fail(f"{written}() takes {count} argument{'s' * (most > 1)}, not {len(args)}", position)
        node = _plain_call(name, args, raw=any(text.startswith("raw=T") for text in texts))
        text = f"{written}({', '.join(texts)})"
        return node if text == str(node) else replace(node, written=text)


def _plain_call(name: str, args: list[Node], raw: bool) -> Node:
    """A call in terms of the functions that later stages know. A third argument marks a raw poly()."""
    if name == "pow":
        return Node("call", "I", (Node("power", "^", tuple(args)),))
    if name == "log" and len(args) == 2:
        logs = tuple(Node("call", "log", (arg,)) for arg in args)
        return Node("call", "I", (Node("product", args=logs, operators=("*", "/")),))
    return Node("call", name, (*args, Node("constant", "TRUE")) if raw else tuple(args))


def _hint(name: str) -> str:
    if name in _INSTEAD:
        return f" {_INSTEAD[name]}"
    close = did_you_mean(name, [*ARGUMENT_COUNTS, *ALIASES]) if len(name) > 1 else ""
    return close or f" For a product write {name}*(...)"
