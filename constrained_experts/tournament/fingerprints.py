"""Tell whether a player is the same as in an earlier run: its options, its code and its data."""

import ast
import contextlib
import copyreg
import hashlib
import inspect
import io
import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from constrained_experts._support.documents import checksum
from constrained_experts._support.entries import Entry, is_simple
from constrained_experts.models.trained import Trained
from constrained_experts.tables import Table


class Fingerprint(NamedTuple):
    digest: str
    modules: dict[str, str]  # The user's own that went into it, each with its `module_digest`.


def fingerprint(player: Any, options: Mapping[str, Any]) -> Fingerprint:
    """The same in every process, until something that the player's results rest on changes."""
    digest = _Digest()
    digest.add_player(player, options)
    return Fingerprint(digest.hash.hexdigest()[:16], digest.user_modules)


class _Digest:
    """Follows a value to its code: to its classes, what they use, and the modules they import."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.user_modules: dict[str, str] = {}
        self._definitions: dict[int, Any] = {}  # Kept alive, so that no id is used twice.
        self._modules: set[str] = set()

    def add_text(self, text: object) -> None:
        self.hash.update(ascii(text).encode())

    def add_player(self, player: Any, options: Mapping[str, Any]) -> None:
        self.add(player)
        for key in sorted(options):
            self.add_text(key)
            self.add(options[key])

    def add(self, value: Any) -> None:
        if isinstance(value, str | os.PathLike) and os.path.isfile(value):
            with open(value, "rb") as file:
                self.hash.update(hashlib.file_digest(file, "sha256").digest())
        elif is_simple(value):
            self.add_text(value)
        elif isinstance(value, Entry):
            self.add_player(value.player, value.options)
        elif isinstance(value, Trained):
            self.add(value.identity())
        elif isinstance(value, Table):
            for array in (value.values, value.outcomes, value.lower, value.upper, value.timeline):
                self.add(array)
            self.add(value.forecasts)
            self.add(value.loss_range)
        elif isinstance(value, type | FunctionType | ModuleType):
            self._add_definition(value)
        else:
            self._add_object(value)

    def _add_object(self, value: Any) -> None:
        pickled = io.BytesIO()
        _SteadyPickler(pickled, self).dump(value)
        self.hash.update(pickled.getvalue())

    def _add_definition(self, definition: type | FunctionType | ModuleType) -> None:
        self.add_text(getattr(definition, "__qualname__", definition.__name__))
        if id(definition) in self._definitions:
            return
        self._definitions[id(definition)] = definition
        if isinstance(definition, ModuleType):
            self._add_module(definition.__name__)
            return
        module = definition.__module__ or ""
        self._add_module(module)
        if release(module) is not None and not _is_ours(module):
            return
        # The code as it is loaded, which may not be the file's: a notebook has none.
        in_script = source_file(module) is None and not _is_ours(module)
        if isinstance(definition, type):
            self._add_class(definition, in_script)
        else:
            self._add_function(definition, in_script)

    def _add_class(self, kind: type, in_script: bool) -> None:
        for base in kind.__bases__:
            self.add(base)
        for name, member in vars(kind).items():
            if isinstance(member, staticmethod | classmethod):
                self.add(member.__func__)
            elif isinstance(member, property):
                self.add(member.fget)
            elif isinstance(member, cached_property):
                self.add(member.func)
            elif isinstance(member, FunctionType):
                self.add(member)
            elif in_script and not name.startswith(("__", "_abc_")):
                self.add_text(name)
                self.add(member)

    def _add_function(self, function: FunctionType, in_script: bool) -> None:
        blocks = list(_code_blocks(function.__code__))
        for code in blocks:
            constants = [c for c in code.co_consts if not isinstance(c, CodeType)]
            steady = [sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in constants]
            self.add_text((code.co_code, code.co_names, steady))
        self.add(function.__defaults__)
        self.add(function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # Not yet set.
                self.add(cell.cell_contents)
        if in_script:  # Only what it uses counts, so the rest of a script may be edited.
            names = {name for code in blocks for name in code.co_names}
            for name in sorted(names & function.__globals__.keys()):
                self.add(function.__globals__[name])

    def _add_module(self, name: str) -> None:
        """A library counts by its release. A user's module counts whole, with those it imports."""
        if name in self._modules or _is_ours(name):  # A run's `code` covers this package.
            return
        self._modules.add(name)
        if (version := release(name)) is not None:
            self.add_text(version)
        elif (path := source_file(name)) is not None:
            self.user_modules[name] = module_digest(name)
            self.add_text(self.user_modules[name])
            package = name if path.stem == "__init__" else name.rpartition(".")[0]
            for imported in sorted(imports(path.read_bytes(), package)):
                self._add_module(imported)


class _SteadyPickler(pickle.Pickler):
    """Replaces whatever pickles differently from one process to the next."""

    def __init__(self, file: io.BytesIO, digest: _Digest) -> None:
        super().__init__(file)
        self._digest = digest

    def persistent_id(self, part: Any) -> str | None:
        if isinstance(part, type | FunctionType | ModuleType | Trained):
            self._digest.add(part)
            return "definition"
        if "torch" in sys.modules and sys.modules["torch"].is_tensor(part):
            self._digest.add(part.detach().cpu().double().numpy())
            return "tensor"
        if isinstance(part, set | frozenset) and all(map(is_simple, part)):
            return ascii(sorted(map(repr, part)))
        # Pickle shares equal strings only if they are one object, which varies.
        return ascii(part) if type(part) is str else None

    def reducer_override(self, part: Any) -> Any:
        """A lock or an open file counts by its kind, and hides nothing that follows it."""
        if type(part) in copyreg.dispatch_table:
            return NotImplemented
        try:
            reduced = part.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        except Exception:
            reduced = type(part).__name__
        return (str, (reduced,)) if isinstance(reduced, str) else reduced


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "constrained_experts"


def _code_blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if inspect.iscode(constant):
            yield from _code_blocks(constant)


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()


@cache
def release(module: str) -> str | None:
    """A digest of the installed library that holds a module; "" for Python's, None for a user's."""
    top = module.partition(".")[0]
    path = source_file(top)
    if top in sys.stdlib_module_names and (path is None or path.is_relative_to(sys.base_prefix)):
        return ""
    if path is None or not {"site-packages", "dist-packages"} & set(path.parts):
        return None
    # An installer records each file's checksum, so this also sees new code under an old version.
    records = [metadata.distribution(d).read_text("RECORD") for d in _distributions().get(top, [])]
    lines = [line for record in records for line in (record or "").splitlines()]
    sources = sorted(line for line in lines if line.startswith(top) and ".py," in line)
    return checksum(sources) if sources else None


def source_file(module: str) -> Path | None:
    """Where a module lies, found without importing it. None for a script, or for no module."""
    if module in ("", "__main__", "__mp_main__"):
        return None
    origin = getattr(sys.modules.get(module), "__file__", None)
    if module not in sys.modules:
        folders = None
        for part in module.split("."):
            spec = PathFinder.find_spec(part, folders)
            if spec is None:
                return None
            origin, folders = spec.origin, list(spec.submodule_search_locations or [])
    return Path(origin) if origin and os.path.isfile(origin) else None


def imports(source: bytes, package: str) -> set[str]:
    """Every name that a source file might import as a module, inside functions too."""
    names = set()
    with contextlib.suppress(SyntaxError, ValueError, ImportError):  # Compiled, or half-edited.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parent = resolve_name("." * node.level + (node.module or ""), package)
                names |= {parent, *(f"{parent}.{alias.name}" for alias in node.names)}
    return names


def module_digest(module: str) -> str:
    """Of its file as it is on disk, whatever the line ends."""
    path = source_file(module)
    if path is None:
        return ""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
