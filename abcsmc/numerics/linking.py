"""A numba pipeline whose machine code can safely be loaded by another process.

numba names a symbol after its function, its argument types and a counter that restarts in each process. Closures share
their name: the code behind `rng.poisson` and `rng.exponential` differs only by that counter. So code from a cache and
code compiled now can claim one symbol, and the linker silently gives both the same body.

Here a function's own symbol is unique across processes, and every other numba function that it links in becomes private
to it. Nothing in numba is replaced: only functions that ask for this pipeline are compiled this way.
"""

import gc
import uuid
from typing import Any

from numba.core import codegen, compiler

_MANGLED = "_ZN"
_UNIQUE = "abcsmc0unique"
_UNRESOLVED = ".numba.unresolved$"


def _is_named_by_counter(symbol: Any) -> bool:
    return _MANGLED in symbol.name and _UNIQUE not in symbol.name


class _IsolatedLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if _is_named_by_counter(function) and function.linkage.name == "linkonce_odr":
                # Not "internal", which keeps its name in the object file. LLVM's loader would then bind later callers,
                # ours or not, to this copy, whose arguments and calling convention have been fitted to one caller.
                function.linkage = "private"
        # These point to Python environments. Few functions use theirs, and this linkage lets LLVM drop the others.
        for variable in self._final_module.global_variables:
            if _is_named_by_counter(variable) and variable.linkage.name == "common":
                variable.linkage = "linkonce_odr"
        super()._optimize_final_module()

    @property
    def is_self_contained(self) -> bool:
        """Whether it shares no symbol that means something else, or nothing, in another process."""
        self._ensure_finalized()
        module = self._final_module
        shared = [each for each in (*module.functions, *module.global_variables) if not _is_private(each)]
        return not any(_is_named_by_counter(each) or each.name.startswith(_UNRESOLVED) for each in shared)


def _is_private(symbol: Any) -> bool:
    return symbol.linkage.name in ("internal", "private")


class IsolatingCompiler(compiler.Compiler):
    """For numba's `pipeline_class`."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.func_id.unique_id = f"{_UNIQUE}{uuid.uuid4().hex}"
        state.library = _IsolatedLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects that stay alive, and Python would search them for garbage again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()
