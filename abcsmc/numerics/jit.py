"""The decorators for compiled code. All cache on disk, and divide by zero as numpy does."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from numba.core import types
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from abcsmc.arrays import Floats as Floats
from abcsmc.arrays import Integers as Integers
from abcsmc.numerics.cache import CodeCache, source_digest
from abcsmc.numerics.linking import IsolatingCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast maths. Even fused multiply-adds follow what was inlined, and so what this process has compiled before.
JIT_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS = {"_nrt": False, "no_cpython_wrapper": True}


class _InnerDispatcher(CPUDispatcher):
    def __call__(self, *arguments: Any) -> NoReturn:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")


class _ModelDispatcher(CPUDispatcher):
    @functools.cached_property
    def _for_python(self) -> Callable[..., Any]:
        return compiled(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)


def _dispatcher(kind: Any, function: Function, **options: Any) -> Function:
    dispatcher = kind(function, targetoptions=JIT_OPTIONS | options, pipeline_class=IsolatingCompiler)
    module = function.__module__
    if module.startswith("abcsmc."):
        dispatcher._cache = CodeCache(lambda: (module, function.__qualname__, kind.__name__, source_digest(module)))
    return dispatcher


def _marker(*attributes: str) -> Callable[[], None]:
    """A call that does nothing but give LLVM attributes to the function that makes it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for attribute in attributes:
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return intrinsic(lambda _: (types.none(), emit))


# For loops over a few parameters or summaries. Unrolling and vectorising those makes them slower, and slow to compile.
loops_are_short = _marker("optsize")
# For large code off the hot path, which would otherwise be copied into it and crowd it out of the registers.
keep_out_of_line = _marker("optsize", "noinline")


def compiled(function: Function) -> Function:
    """A function that Python may call and that may allocate. It releases the GIL."""
    return _dispatcher(CPUDispatcher, function, nogil=True, _nrt=True)


def model_function(function: Function) -> Function:
    """`compiled`, for a function that mostly routines call. Machine code of its own waits until Python calls it."""
    return _dispatcher(_ModelDispatcher, function, nogil=True, _nrt=True, no_cpython_wrapper=True)


def hot_loop(function: Function) -> Function:
    """An `inner` function that Python may call, having allocated its arrays for it. It releases the GIL."""
    # numba's own functions, such as the random draws, inherit the inlining.
    return _dispatcher(CPUDispatcher, function, nogil=True, _nrt=False, forceinline=True)


def inner(function: Function) -> Function:
    """A function for hot loops. It cannot allocate or return arrays, and so counts no references.

    Counting them costs two atomic operations for each array in each argument, on every call.
    """
    # Said outright, because a function would otherwise inherit inlining from its first caller.
    return _dispatcher(_InnerDispatcher, function, forceinline=False, **_INNER_OPTIONS)


def inlined(function: Function) -> Function:
    """An `inner` function that always becomes part of its caller, so that loops over it can vectorise."""
    return _dispatcher(_InnerDispatcher, function, forceinline=True, **_INNER_OPTIONS)


def spliced(function: Function) -> Function:
    """A named part of one large function. numba would otherwise optimise it, with its callees, a second time."""
    return _dispatcher(_InnerDispatcher, function, inline="always", **_INNER_OPTIONS)


_c_functions: dict[tuple[Any, ...], CFunc] = {}


def c_function(function: Callable[..., Any], signature: Any, variant: object = "") -> int:
    """The address of `inner` code that C can call, compiled on first use. `variant` tells closures apart."""
    key = function.__module__, function.__qualname__, variant
    with global_compiler_lock:
        if key not in _c_functions:
            options = {"error_model": "numpy", "_nrt": False}
            made = CFunc(function, (signature.args, signature.return_type), {}, options, IsolatingCompiler)
            made._cache = CodeCache(lambda: (key, source_digest(function.__module__)))
            made.compile()
            _c_functions[key] = made
        return _c_functions[key].address


@inlined
def copy_into(target: Floats, source: Floats) -> None:
    """`target[:] = source`, which `inner` code cannot write because it may allocate."""
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def copy_few(target: Floats, source: Floats) -> None:
    """`copy_into` for a handful of numbers."""
    loops_are_short()
    for i in range(len(source)):
        target[i] = source[i]
