"""Array views for compiled code that have a constant shape and no owner.

LLVM unrolls loops over such a view, and numba counts no references to it. Importing this module imports numba.
"""

from typing import Any

from numba import carray, types
from numba.extending import intrinsic

__all__ = ["address", "carray"]


def _address(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


address = intrinsic(_address)
