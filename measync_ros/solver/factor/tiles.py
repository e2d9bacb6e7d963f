"""The innermost product of the factorisation, with its sums held in vector registers.

Fronts are too thin for BLAS, which spends as long on copying them as on multiplying, and the
compiler does not find this form in plain loops. It lowers the vectors to whatever the CPU has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel

ROWS, LANES = 3, 4  # a tile's height, and the numbers in a vector
_WIDE = 3  # vectors side by side: nine sums and their operands fit into sixteen registers
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ["contract"]


def _tile(vectors: int) -> Any:
    """`subtract_gram` for the tile of so many vectors whose corner is at `row` and `column`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        front, width, first, last, row, column = arguments
        data = context.make_array(signature.args[0])(context, builder, front).data
        cells = [(i, v) for i in range(ROWS) for v in range(vectors)]

        def address(line: Any, start: Any, offset: int) -> Any:
            corner = builder.gep(data, [builder.add(builder.mul(line, width), start)])
            return builder.gep(corner, [width.type(offset)])

        def vector_at(line: Any, v: int) -> Any:
            return builder.bitcast(address(line, column, v * LANES), _VECTOR.as_pointer())

        def spread(number: Any) -> Any:
            one = builder.insert_element(_VECTOR(None), number, width.type(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))

        sums = {cell: cgutils.alloca_once_value(builder, _VECTOR(None)) for cell in cells}
        with cgutils.for_range(builder, last, first) as loop:
            rights = [builder.load(vector_at(loop.index, v), align=8) for v in range(vectors)]
            for i in range(ROWS):
                left = spread(builder.load(address(loop.index, row, i)))
                for v, right in enumerate(rights):
                    term, total = builder.fmul(left, right, flags=_FUSED), sums[i, v]
                    builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        for i, v in cells:
            target = vector_at(builder.add(row, width.type(i)), v)
            rest = builder.fsub(builder.load(target, align=8), builder.load(sums[i, v]))
            builder.store(rest, target, align=8)

    def typed(_: Any, front: Any, width: Any, first: Any, last: Any, row: Any, column: Any) -> Any:
        return types.void(front, *[types.intp] * 5), emit

    return intrinsic(typed)


_wide_tile, _narrow_tile = _tile(_WIDE), _tile(1)


@kernel
def subtract_gram(front: Floats, width: int, first: int, last: int, row: int) -> None:
    """With P = front[first:last], subtract `ROWS` rows of PᵀP from `front`, from `row` on.

    `width` is a whole number of vectors. The rows start at the vector that holds their diagonal.
    """
    column = row - row % LANES
    while column + _WIDE * LANES <= width:
        _wide_tile(front, width, first, last, row, column)
        column += _WIDE * LANES
    while column < width:
        _narrow_tile(front, width, first, last, row, column)
        column += LANES
