"""Sparing numba the work that nobody uses, about a third of all that it does.

numba optimises every function and turns it into machine code, though most can be called only from other compiled code.
Those callers link in the function's LLVM code, and optimise it again. So here such a function stays as LLVM code.
This goes by the function's flags alone, so the machine code is the same whatever was compiled or cached before.
"""

import functools
import gc
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, event, typed_passes
from numba.core.environment import lookup_environment
from numba.core.targetconfig import ConfigStack
from numba.core.typing import templates

from abcsmc.numerics.cache import CodeCache, source_digest

_LINKED = "linked only"
_ENVIRONMENT = "_ZN08NumbaEnv"
_DRAWS = "numba.np.random.distributions"


class _Library(codegen.JITCodeLibrary):
    linked_only = False

    def _optimize_functions(self, module: Any) -> None:
        """These passes unroll short loops in time for the loop around them to be vectorised. Declarations need none."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = self._codegen._function_pass_manager()
                passes[0].run(function, passes[1])

    def _optimize_final_module(self) -> None:
        if not self.linked_only:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.linked_only:
            self._finalize_dynamic_globals()
            self._finalized = True
            return
        super()._finalize_final_module()
        # `print` in a linked function needs its Python environment, whose address has only now been given a place.
        for variable in self._final_module.global_variables:
            if variable.name.startswith(_ENVIRONMENT) and (environment := lookup_environment(variable.name)):
                self._codegen.set_env(variable.name, environment)

    def serialize_using_object_code(self) -> Any:
        if self.linked_only:
            return self.name, _LINKED, self._final_module.as_bitcode()
        return super().serialize_using_object_code()

    @classmethod
    def _unserialize(cls, generator: Any, state: Any) -> Any:
        name, kind, code = state
        if kind != _LINKED:
            return super()._unserialize(generator, state)
        library = generator.create_library(name)
        library.linked_only, library._final_module = True, llvm.parse_bitcode(code)
        library._finalize_final_module()
        return library


class _PauseCollection(event.Listener):
    """Compiling makes millions of objects that stay alive, and Python would search them for garbage again and again."""

    depth, was_enabled = 0, False

    def on_start(self, _: Any) -> None:
        if not self.depth:
            self.was_enabled = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth and self.was_enabled:
            gc.enable()


def _overload_decorator(jit: Any, **options: Any) -> Any:
    """numba's own random draws are cached too, or every edit to a model would compile them again."""

    def decorate(function: Any) -> Any:
        # Nothing can take the address of an overload, which is all that its C wrapper is for.
        dispatcher = jit(**{"no_cfunc_wrapper": True} | options)(function)
        if function.__module__ == _DRAWS and not function.__closure__:
            inherited = ConfigStack.top_or_none()
            flags = inherited and inherited.summary()
            key = function.__qualname__, sorted(options.items()), flags, source_digest("abcsmc.numerics.streams")
            dispatcher._cache = CodeCache(lambda: key)
        return dispatcher

    return decorate


def install() -> None:
    lower, set_environment = typed_passes.NativeLowering.run_pass, codegen.JITCPUCodegen.set_env

    def run_pass(self: Any, state: Any) -> bool:
        if state.library is None:
            state.library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
            state.library.enable_object_caching()
        state.library.linked_only = state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper
        return lower(self, state)

    def set_env(self: Any, name: str, environment: Any) -> None:
        if self._engine.get_global_value_address(name):
            set_environment(self, name, environment)

    template, decorator = templates._OverloadFunctionTemplate, templates._OverloadFunctionTemplate._get_jit_decorator
    template._get_jit_decorator = lambda self: functools.partial(_overload_decorator, decorator(self))
    typed_passes.NativeLowering.run_pass = run_pass
    codegen.JITCPUCodegen.set_env = set_env
    codegen.JITCPUCodegen._library_class = _Library
    event.register("numba:compile", _PauseCollection())
