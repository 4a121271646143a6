"""Numba's compiler, as decorators that keep a function's type.

Importing numba and loading a first kernel from its cache take longer than a whole solve of a small model in
plain Python. The arithmetic is the same either way, and so are the results.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., object])

# Python takes about a tenth of a second for this many steps of a kernel's inner loop. A process that needs
# more loses only that much by having tried.
_INTERPRETED_STEPS = 200_000
# A solve calls a kernel dozens of times, so with larger calls it would use those steps up anyway.
_MOST_STEPS_A_CALL = 5_000

_steps_left = _INTERPRETED_STEPS


def compiled(function: _Function) -> _Function:
    """A kernel that other kernels may call. Defining it imports numba."""
    import numba

    _define_prefetch()
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(_Function, numba.njit(nogil=True)(function))


def lazily_compiled(
    steps: Callable[..., int] | None = None, *, calls: Sequence[Callable[..., Any]] = ()
) -> Callable[[_Function], _Function]:
    """A kernel that imports numba only when a call needs it. It neither calls a kernel nor is called by one.

    Args:
        steps: Given the kernel's arguments, about how many steps its inner loop takes. Small calls then run
            as plain Python, until they have added up or any lazy kernel has been compiled. Without it, the
            first call compiles.
        calls: The plain functions that it calls, which are compiled into it.
    """

    def decorate(function: _Function) -> _Function:
        @functools.cache
        def compile_once() -> _Function:
            from numba.extending import register_jitable

            for helper in calls:
                register_jitable(helper)
            return compiled(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> object:
            global _steps_left
            if steps is not None and _steps_left > 0:
                needed = steps(*arguments)
                if needed <= _MOST_STEPS_A_CALL:
                    _steps_left -= needed
                    # As in compiled code, only a division by zero is an error.
                    with np.errstate(all="ignore", divide="raise"):
                        return function(*arguments)
            _steps_left = 0  # With one kernel loaded, the others cost little.
            return compile_once()(*arguments)

        return cast(_Function, call)

    return decorate


def prefetch(array: np.ndarray[Any, Any], index: int) -> None:
    """In a kernel, have the processor start to load `array[index]`. It is only a hint, and cannot fail."""


@functools.cache
def _define_prefetch() -> None:
    """Numba has no such instruction of its own, so `prefetch` is given LLVM's."""
    from numba import types
    from numba.core import cgutils
    from numba.extending import lower_builtin, type_callable

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> object:
        array, index = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        address = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
        # For reading, into the second-level cache, as data.
        operands = [address, cgutils.int32_t(0), cgutils.int32_t(2), cgutils.int32_t(1)]
        kind = cgutils.ir.FunctionType(cgutils.ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind), operands)
        return context.get_dummy_value()

    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    lower_builtin(prefetch, types.Array, types.Integer)(emit)
