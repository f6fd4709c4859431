"""Loading a user's model file, and knowing exactly which code that is."""

import ast
import hashlib
import importlib
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout, suppress
from pathlib import Path
from types import ModuleType

from abcsmc.errors import InputError
from abcsmc.models.definition import UserCode

_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + "/")
_loaded_helpers: set[str] = set()


def is_library(file: str | None) -> bool:
    """Whether a source file belongs to Python, an installed package or abcsmc, and so not to the user."""
    # Cython's frames, such as those of numpy's generators, carry the relative paths that they were built from.
    if not file or file.startswith(("<", *_LIBRARY_FOLDERS)) or file.endswith((".pyx", ".pxd", ".pxi")):
        return True
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def describe_failure(error: BaseException, what: str | None = None) -> str:
    """An exception in one line, followed by the user's own line that led to it."""
    if isinstance(error, SyntaxError):
        return f"{error.msg}\n  {error.filename}, line {error.lineno}: {(error.text or '').strip()}"
    what = what or (str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if not is_library(frame.filename)]
    return f"{what}\n  {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}" if own else what


def _imported_files(file: Path, source: bytes, root: Path) -> Iterator[Path]:
    """The files beside the model that a file imports, at the top or inside a function."""
    with suppress(SyntaxError, ValueError):  # reported when the file is run
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                base, names = root, [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = file.parents[node.level - 1] if node.level else root
                names = [f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names]
            else:
                continue
            for parts in (name.split(".") for name in names):
                for path in (base.joinpath(*parts[: depth + 1]) for depth in range(len(parts))):
                    yield from filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py"))


def read_user_code(file: Path) -> UserCode:
    file = file.resolve()
    sources: dict[str, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path.is_relative_to(file.parent) and (name := str(path.relative_to(file.parent))) not in sources:
            sources[name] = path.read_bytes()
            waiting += _imported_files(path, sources[name], file.parent)
    return UserCode(file, sources)


def meaning_digest(sources: Mapping[str, bytes]) -> str:
    """A hash of code that ignores its comments, docstrings, layout and file names."""
    texts = []
    for source in sources.values():
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError):
            texts.append(repr(source))
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
                del node.body[0]
        texts.append(ast.unparse(tree))
    return hashlib.sha256(repr(sorted(texts)).encode()).hexdigest()


def _file_of(module: object) -> str:
    """Read from its dictionary, because asking a lazy module for an attribute would load it."""
    return str(getattr(module, "__dict__", {}).get("__file__"))


def _forget_helpers(code: UserCode) -> None:
    """In a notebook, a helper imported before an edit would otherwise go on running."""
    files = {str(code.file.parent / name) for name in code.sources}
    for name, module in list(sys.modules.items()):
        if name != "__main__" and (name in _loaded_helpers or _file_of(module) in files):
            del sys.modules[name]
    _loaded_helpers.clear()
    importlib.invalidate_caches()


def load_user_code(code: UserCode) -> ModuleType:
    _forget_helpers(code)
    source = code.sources[code.file.name]
    module = ModuleType(f"abcsmc_model_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(code.file)
    sys.modules[module.__name__] = module
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Bytecode files are matched by size and second, which a quick edit can leave the same.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(code.file.parent))
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(source, code.file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{code.file} could not be loaded: {describe_failure(error)}") from None
    finally:
        sys.path.remove(str(code.file.parent))
        sys.dont_write_bytecode = wrote_bytecode
        for name in set(sys.modules) - known:
            if _file_of(sys.modules[name]).startswith(f"{code.file.parent}/"):
                _loaded_helpers.update([] if is_library(sys.modules[name].__file__) else [name])
    return module
