"""Addresses (URLs) of tables on servers, and how to print them without their secrets."""

import re
from dataclasses import dataclass, field
from typing import Self

_SCHEME = "[A-Za-z][A-Za-z0-9+]+://"
# The second form is a password with a slash or the like in it, told from a port by its letters.
_USER = r"[^/?#]*@|[^/?#:\[]*:(?![0-9]*(?:[/?#]|$)).*@"
# An S3 key may hold ? and #, so only ?name= starts a query there.
_KEY = r"(?:(?!\?[\w.-]+=).)*"


def is_address(name: str) -> bool:
    return bool(re.match(_SCHEME, name))


def without_secrets(name: str) -> str:
    """An address without its user, password and query. Any other name stays as it is."""
    path = _KEY if name.lower().startswith(("s3:", "s3a:")) else "[^?#]*"
    found = re.match(f"({_SCHEME})(?:{_USER})?({path})", name, re.DOTALL)
    return found[1] + found[2] if found else name


@dataclass(frozen=True)
class Address:
    """An address that can be used in place of a `Path`. It opens in full, and prints without its secrets."""

    full: str = field(repr=False)

    def __fspath__(self) -> str:
        return self.full

    def __str__(self) -> str:
        return without_secrets(self.full)

    def resolve(self) -> Self:
        return self
