"""The errors that the library raises on purpose. Each message is one line."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The object that refused it is unchanged."""


class OrderError(InputError, RuntimeError):
    """A call that came out of order, such as `update` before `distribution`."""


class MissingExtraError(ImportError):
    """A feature whose optional dependencies are not installed."""

    @classmethod
    def of(cls, feature: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{feature} needs the extra '{extra}': pip install 'constrained-experts[{extra}]'"
        )


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error that suggests the nearest known name, or else lists them."""
    by_case = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return InputError(f"unknown {kind} {name!r}; did you mean {by_case[nearest[0]]!r}?")
    choices = ", ".join(map(repr, by_case.values())) or "nothing"
    return InputError(f"unknown {kind} {name!r}; choose from {choices}")


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
