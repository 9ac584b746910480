"""Parses a formula into a syntax tree. Nothing here or later runs it as code."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, NoReturn

from lofcli.errors import LofError
from lofcli.formula import hints
from lofcli.formula.calls import Argument, BadCall, membership, plain_call
from lofcli.formula.functions import ALIASES, SIGNATURES, without_module
from lofcli.formula.syntax import BINDING, PLAIN_NAME, Kind, Node
from lofcli.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_FORMULA_NODES, MAX_RANGE

EXAMPLE = "y ~ a + b*x"
# Characters shown on each side of a syntax error, so that the excerpt fits 80 columns.
CONTEXT_SHOWN = 35

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>\w+::[\w.]+(?=\s*\()|{PLAIN_NAME.pattern})"
    r"|(?P<quoted>`[^`]+`)"
    r"""|(?P<text>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|[<>=!]=|%(?:/|in)?%|[-+*/^:~()\[\],<>=|−×·])"
)
_KEYWORD = re.compile(r"[A-Za-z][\w.]*\s*=(?!=)")
_LIST = re.compile(r"c\s*\(|\[")
_TYPOGRAPHIC = {"−": "-", "×": "*", "·": "*"}
_INFIX: dict[str, Kind] = {
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], "compare"),
    **dict.fromkeys(["+", "-"], "sum"),
    **dict.fromkeys(["*", "/"], "product"),
    **dict.fromkeys(["^", "**"], "power"),
    **dict.fromkeys(["%%", "%/%", "%in%"], "special"),
    ":": "interaction",
}


class Token(NamedTuple):
    """A piece of the text. `kind` is a group's name in `_TOKEN`, or "end"."""

    kind: str
    text: str
    position: int


def parse_formula(text: str, respelled: Mapping[str, str] | None = None) -> tuple[Node, Node, Node | None]:
    """The parts of `left ~ right | effects`, with the names in `respelled` replaced."""
    parser = _Parser(text, respelled)
    left = None if parser.sees("~") or parser.sees("") else parser.expression()
    if left is None or parser.sees(""):
        parser.fail(f"a formula needs a response, '~' and a model, as in \"{EXAMPLE}\"")
    parser.expect("~")
    right, effects = parser.expression(), None
    if parser.accept("|"):
        parser.is_after_bar = True
        effects = parser.expression()
        if parser.sees("~") or parser.sees("|"):
            parser.fail(hints.for_further_part(text[parser.next.position :]))
    parser.expect("")
    return left, right, effects


def parse_expression(text: str) -> Node:
    """The tree of an expression that has no '~'."""
    parser = _Parser(text)
    node = parser.expression()
    parser.expect("")
    return node


class _Parser:
    """A precedence-climbing parser, with R's order of operators."""

    def __init__(self, text: str, respelled: Mapping[str, str] | None = None) -> None:
        if len(text) > MAX_FORMULA_LENGTH:
            raise LofError(
                f"The formula has {len(text):,} characters; the limit is {MAX_FORMULA_LENGTH:,}. "
                "Compute its longer terms as columns of the file."
            )
        self.text, self.respelled = text, respelled or {}
        self.is_after_bar = False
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
                self.fail(hints.STRAY.get(character, unknown), position)
        while True:
            yield Token("end", "", position)

    def fail(self, reason: str, position: int | None = None) -> NoReturn:
        """Raise a syntax error that points at `position`, by default the next token's."""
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

    def accept(self, symbol: str) -> bool:
        """Step over the symbol if it comes next, and say whether it did."""
        return self.sees(symbol) and bool(self.advance())

    def expect(self, symbol: str) -> None:
        """Step over a closing symbol; the empty one is the end of the text."""
        if self.accept(symbol):
            return
        if self.next.kind == "end":
            self.fail(f"'{symbol}' is missing")
        elif self.sees("="):
            self.fail("'=' is not an operator. Separate the sides with '~', and compare with '=='")
        elif self.sees("|"):
            self.fail(hints.STRAY_BAR)
        elif self.next.kind != "symbol" or self.sees("("):
            self.fail(
                f"an operator is missing before '{self.next.text}'. Write products with '*', "
                "and put backticks round a name that has spaces or starts with a digit"
            )
        else:
            self.fail(f"this '{self.next.text}' is out of place")

    def expression(self, binding: int = 0) -> Node:
        """Parse an expression, as far as its operators bind more tightly than `binding`."""
        self.nesting += 1
        self.check_depth(self.nesting)
        node = self.checked(self.operand())
        if node.kind == "name":
            node = replace(node, label=self.spelling(node.label))
        if node.kind == "name" and self.is_after_bar and self.accept("["):
            node = self.checked(self.slopes(node.label))
        while (kind := _INFIX.get(self.next.text)) and BINDING[kind] > binding:
            node = self.checked(self.operation(kind, node))
        self.nesting -= 1
        return node

    def spelling(self, name: str) -> str:
        """The name as the header has it, also behind the prefix that marks a factor in i(f, i.g)."""
        if name.startswith("i.") and name[2:] in self.respelled:
            return f"i.{self.respelled[name[2:]]}"
        return self.respelled.get(name, name)

    def checked(self, node: Node) -> Node:
        """The node, refused if it is too deep or too large."""
        self.check_depth(node.depth)
        if node.size > MAX_FORMULA_NODES:
            self.fail(f"written out, it passes the limit of {MAX_FORMULA_NODES:,} operations. Simplify it")
        return node

    def check_depth(self, depth: int) -> None:
        if depth > MAX_FORMULA_DEPTH:
            self.fail(
                f"it is nested deeper than the limit of {MAX_FORMULA_DEPTH} levels. Write it more flatly"
            )

    def operation(self, kind: Kind, first: Node) -> Node:
        """Parse the operators of one kind that follow `first`, with their operands."""
        if kind == "power":
            return Node(kind, self.advance().text, (first, self.expression(BINDING["negate"])))
        if kind == "special":
            return self.special(first)
        if kind == "compare":
            node = Node(kind, self.advance().text, (first, self.expression(BINDING[kind])))
            if _INFIX.get(self.next.text) == kind:
                self.fail("comparisons cannot be chained. Multiply them instead: (0 < x)*(x < 1)")
            return node
        args, operators = [first], ["+" if kind == "sum" else "*"]
        while _INFIX.get(self.next.text) == kind:
            operators.append(self.advance().text)
            args.append(self.expression(BINDING[kind]))
        if kind == "interaction":
            return Node(kind, ":", tuple(args))
        return Node(kind, args=tuple(args), operators=tuple(operators))

    def special(self, first: Node) -> Node:
        """Parse %%, %/% or %in%. Before values %in% tests membership, and before columns it nests terms."""
        symbol = self.advance().text
        second = self.value(BINDING["special"]) if symbol == "%in%" else self.expression(BINDING["special"])
        node = Node("special", symbol, (first, second))
        if symbol != "%in%" or (second.columns and second.kind != "option"):
            return node
        values = second.args if second.kind == "option" else (second,)
        return replace(membership(first, values), written=node)

    def value(self, binding: int = 0) -> Node:
        """Parse an expression, a range such as 6:8, or a list such as c(1, 2) or [1, 2]."""
        if not _LIST.match(self.text, self.next.position):
            node = self.expression(binding)
            is_range = node.kind == "interaction" and not node.columns
            return Node("option", args=self.expanded_range(node), written=node) if is_range else node
        closing = "]" if self.sees("[") else ")"
        self.accept("c")
        values: list[Node] = []
        while not values or self.sees(","):
            self.advance()
            values += self.expanded_range(self.expression())
        self.expect(closing)
        return Node("option", args=tuple(values))

    def expanded_range(self, node: Node) -> tuple[Node, ...]:
        """The numbers of a range such as 6:8. Anything else stands for itself."""
        if node.kind != "interaction":
            return (node,)
        ends = re.fullmatch("(-?[0-9]{1,15}):(-?[0-9]{1,15})", str(node))
        if not ends or not 0 <= int(ends[2]) - int(ends[1]) < MAX_RANGE:
            self.fail(f"a range rises through at most {MAX_RANGE:,} whole numbers, as 6:8 does")
        return tuple(Node("number", str(value)) for value in range(int(ends[1]), int(ends[2]) + 1))

    def operand(self) -> Node:
        """Parse a literal, a name, a call, a signed operand or an expression in brackets."""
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
            if not self.is_after_bar and self.accept("["):
                index = self.expression()
                self.expect("]")
                return Node("indexed", text, (index,))
            return self.call(text, position) if self.sees("(") else Node("name", text)
        if text in ("-", "+"):
            inner = self.expression(BINDING["negate"])
            return Node("negate", args=(inner,)) if text == "-" else inner
        if text == "(":
            inner = self.expression()
            if self.sees("|") and inner.kind != "compare":
                bar = self.advance().text + "|" * self.accept("|")
                inner = Node("random", bar, (inner, self.expression()))
            self.expect(")")
            return inner
        where = f"before '{text}'" if text else "at the end"
        self.fail(f"a name, a number or '(' is missing {where}", position)

    def slopes(self, factor: str) -> Node:
        """Parse the rest of fixest's firm[year, age] or firm[[year]], after the first bracket."""
        is_double = self.accept("[")
        variables = [self.expression()]
        while self.accept(","):
            variables.append(self.expression())
        self.expect("]")
        if is_double:
            self.expect("]")
        return Node("indexed", factor, tuple(variables), operators=("[[",) if is_double else ())

    def call(self, written: str, position: int) -> Node:
        """Parse the arguments of the function that the user called `written`."""
        bare = without_module(written)
        name = ALIASES.get(written) or ALIASES.get(bare, bare)
        if name not in SIGNATURES:
            self.fail(f"there is no function '{written}'.{hints.for_function(bare)}", position)
        arguments: list[Argument] = []
        while not arguments or self.sees(","):
            self.advance()
            keyword = ""
            if _KEYWORD.match(self.text, self.next.position):
                keyword = self.advance().text
                self.expect("=")
            arguments.append(
                (keyword, self.value() if keyword or name in ("ns", "bs", "i") else self.expression())
            )
        self.expect(")")
        try:
            node = plain_call(name, arguments, parse_expression)
        except BadCall as fault:
            self.fail(f"{written}() {fault}", position)
        args = tuple(Node("option", keyword, (arg,)) if keyword else arg for keyword, arg in arguments)
        original = Node("call", written, args)
        return node if node.kind != "call" or str(original) == str(node) else replace(node, written=original)
