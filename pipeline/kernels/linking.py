"""How one kernel reaches another: a large one by a call, and a small one by a private copy.

Numba copies a kernel's code into every kernel that calls it, and optimises it all again. That
inlines the small ones, but for a deep stack of large ones it is most of the time to compile. So a
large kernel is left as a bare symbol, and a caller's cache entry lists those that it needs.
"""

from importlib import import_module
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from numba.core.compiler import Compiler

_LARGE_BYTES = 40_000  # of a kernel's machine code and bitcode; a call then costs next to nothing


class Callee(NamedTuple):
    module: str
    name: str
    arguments: Any  # their Numba types
    symbol: str  # it holds a serial number, which differs from one compilation to the next


class PrivateCopies(Compiler):
    """Keeps the copies within a kernel to itself.

    Numba would have every kernel use the first copy that was loaded. Copies can differ in the order
    of their sums, so the last digits of a result would depend on what else the process had run.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def optimise_privately() -> None:
            for copy in library._final_module.functions:
                if copy.linkage == llvm.Linkage.linkonce_odr and copy.name.startswith("_ZN"):
                    copy.linkage = llvm.Linkage.internal
            optimise()

        def leave_as_written(module: Any) -> None:
            """Numba would optimise each function alone, before it optimises them all together."""
            module.data_layout = str(library.codegen.target_data)

        library._optimize_final_module, self.state.library = optimise_privately, library
        library._optimize_functions = leave_as_written
        return super().compile_extra(function)


def needs_of(compiled: Any) -> frozenset[Callee]:
    """The large kernels that a new one calls, directly or through small ones."""
    linked = compiled.library._linking_libraries
    return frozenset().union(*(getattr(each, "passes_on", ()) for each in linked))


def is_called(function: Any, size: int) -> bool:
    """Whether a kernel whose code takes `size` bytes is left out of its callers."""
    return size > _LARGE_BYTES and hasattr(import_module(function.__module__), function.__name__)


def without_bitcode(compiled: Any) -> Any:
    """What Numba stores of a kernel that no other will copy: its machine code, and bare names.

    Reading its bitcode back would take longer than all else in loading it.
    """
    library, names = compiled.library, compiled.fndesc
    entries = names.mangled_name, names.llvm_cpython_wrapper_name
    held = {each.name for each in library._final_module.functions if not each.is_declaration}
    text = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in entries if name in held)
    library._get_module_for_linking = lambda: llvm.parse_assembly(text)
    try:
        return compiled._reduce()
    finally:
        del library._get_module_for_linking


def offer(compiled: Any, function: Any, called: bool, needs: frozenset[Callee]) -> None:
    """Settle how later kernels will reach this one: by a call, or by a copy."""
    library = compiled.library
    library.passes_on = needs
    if called:
        own = function.__module__, function.__name__, compiled.signature.args
        library.passes_on = {Callee(*own, compiled.fndesc.mangled_name)}
        library._get_module_for_linking = lambda: llvm.parse_assembly("")


def supply(needs: frozenset[Callee]) -> None:
    """Load or compile these kernels, under the symbols by which a stored caller knows them."""
    for module, name, arguments, symbol in needs:
        dispatcher = getattr(import_module(module), name)._numba_type_.dispatcher
        dispatcher.compile(arguments)
        compiled = dispatcher.overloads[arguments]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
        if not address:
            raise LookupError(symbol)
        llvm.add_symbol(symbol, address)
