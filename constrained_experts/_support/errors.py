"""The errors that the library raises on purpose. Each message is one line."""

import difflib
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_changing_filters = threading.RLock()


class InputError(ValueError):
    """Bad input. The object that refused it is unchanged."""


class OrderError(InputError, RuntimeError):
    """A call that came out of order, such as `update` before `distribution`."""


class UnknownOptionError(InputError, TypeError):
    """A keyword that is not taken. Libraries that probe for keywords expect Python's own words."""

    @classmethod
    def of(cls, kind: str, name: str, known: Iterable[str]) -> "UnknownOptionError":
        return cls(f"unexpected keyword argument {name!r} for the {kind}; {_advice(name, known)}")


class AssumptionWarning(RuntimeWarning):
    """Something that a stated guarantee rests on does not hold."""


class MissingExtraError(ImportError):
    """A feature whose optional dependencies are not installed."""

    @classmethod
    def of(cls, feature: str, extra: str) -> "MissingExtraError":
        return cls(
            f"{feature} needs the extra '{extra}': pip install 'constrained-experts[{extra}]'"
        )

    def stand_in(self, name: str) -> type:
        """A class to take the missing one's place, which raises this error when it is used."""

        def refuse(*arguments: object, **options: object) -> None:
            raise self

        return type(name, (), {"__init__": refuse, "__doc__": str(self)})


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    return InputError(f"unknown {kind} {name!r}; {_advice(name, known)}")


def _advice(name: object, known: Iterable[str]) -> str:
    """Suggest the nearest known name, or else list them."""
    by_case = {choice.casefold(): choice for choice in known}
    if nearest := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return f"did you mean {by_case[nearest[0]]!r}?"
    return f"choose from {', '.join(map(repr, by_case.values())) or 'nothing'}"


def describe(error: BaseException) -> str:
    """An exception in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


@contextmanager
def ignoring_warnings(
    *, module: str = "", message: str = "", category: type[Warning] = Warning
) -> Iterator[None]:
    """Those that match all of these.

    All threads share the filters, so two that saved and restored them at once would leave one behind.
    """
    with _changing_filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category, module)
        yield
