"""Ctrl-C inside a kernel. Python runs a signal's handler only when it is asked to."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

HEEDFUL_WORK = 10_000_000  # multiply-adds, or some milliseconds, after which a kernel should ask


def heed_signals() -> None:
    """Run the handlers of any signals that have come, and pass on what they raise.

    Plain Python does so by itself. A kernel must take the interpreter's lock for it, and may
    have to wait for that, so a short one never asks.
    """


@cast(Any, intrinsic)
def _check_signals(_typing: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        python, kind = context.get_python_api(builder), ir.FunctionType(ir.IntType(32), ())
        check = cast(Any, cgutils).get_or_insert_function(
            builder.module, kind, "PyErr_CheckSignals"
        )
        lock = python.gil_ensure()
        raised = builder.icmp_signed("!=", builder.call(check, ()), ir.IntType(32)(0))
        python.gil_release(lock)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(), generate


@cast(Any, overload)(heed_signals)
def _compiled() -> Callable[[], None]:
    return lambda: _check_signals()
