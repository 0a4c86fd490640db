"""Newton systems of a staged programme, solved by a Riccati recursion in time linear in the horizon.

    minimise Σ ½·v_tᵀ·H_t·v_t + g_t·v_t + g_T·x_T    with   v = (u, x),  x_0 = 0,  x_{t+1} = x_t + B_t·u_t

Going backwards, with ½·xᵀ·P·x the cost from the next step on, the inputs are eliminated from
M = H_t + [B I]ᵀ·P·[B I] by LDLᵀ. What remains of M is the next P.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, uintp

from ...dynamics.scenario import Array
from ...dynamics.staged import Entries
from .lanes import WIDTH, add_scaled, dot, load, store, zeros

_SMALLEST_PIVOT = 1e-11
_ROWS_AT_ONCE = 4


class Factors(NamedTuple):
    rows: Array  # [step, input, column] Lᵀ right of its diagonal, and the feedback on the states
    inverse_pivots: Array  # [step, input]
    matrix: Array  # scratch: M, whose columns are the inputs, padding, the states, padding
    first_state: int


def allocate(inputs: int, states: int, steps: int) -> Factors:
    first_state, width = (-(-count // WIDTH) * WIDTH for count in (inputs, states))
    width += first_state
    return Factors(
        _aligned(steps, inputs, width), np.zeros((steps, inputs)), _aligned(width, width), first_state
    )


def _aligned(*shape: int) -> Array:
    size = int(np.prod(shape))
    memory = np.zeros(size + WIDTH)
    start = -(memory.ctypes.data // 8) % WIDTH
    return memory[start : start + size].reshape(shape)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def factorise(factors: Factors, hessian: Entries, moves: Entries) -> None:
    """`hessian` holds the upper triangle of H, in the columns of M, and both triangles among the states."""
    rows, inverse_pivots, matrix, first = factors
    steps, inputs, width = rows.shape
    flat = matrix.reshape(-1)
    flat[:] = 0.0
    for t in range(steps - 1, -1, -1):
        base = t * inputs * width
        for at in range(0, inputs * width, WIDTH):
            store(flat, at, zeros())
        for m in range(len(moves.row)):  # Bᵀ·P
            into, source, move = moves.column[m] * width, (first + moves.row[m]) * width, moves.value[m, t]
            for j in range(first, width, WIDTH):
                store(flat, into + j, add_scaled(load(flat, into + j), move, load(flat, source + j)))
        for m in range(len(moves.row)):  # Bᵀ·P·B
            column, source, move = moves.column[m], first + moves.row[m], moves.value[m, t]
            for at in range(0, (column + 1) * width, width):
                flat[uintp(at + column)] += move * flat[uintp(at + source)]
        for m in range(len(hessian.row)):
            flat[uintp(hessian.row[m] * width + hessian.column[m])] += hessian.value[m, t]

        for i in range(inputs):
            start = i // WIDTH * WIDTH
            inverse = 0.0
            for j in range(start, width, WIDTH):
                total = load(flat, i * width + j)
                for at in range(0, i * width, width):
                    total = add_scaled(total, -flat[uintp(at + i)], load(rows, base + at + j))
                store(flat, i * width + j, total)
                if j == start:
                    pivot = flat[uintp(i * width + i)]  # one that rounding has wiped out freezes its input
                    inverse = 1.0 / pivot if pivot > _SMALLEST_PIVOT else 0.0
                store(rows, base + i * width + j, add_scaled(zeros(), inverse, total))
            inverse_pivots[t, i] = inverse

        for i in range(first, first + moves.height, _ROWS_AT_ONCE):
            for j in range(first, width, WIDTH):
                to = i * width + j
                a, b = load(flat, to), load(flat, to + width)
                c, d = load(flat, to + 2 * width), load(flat, to + 3 * width)
                for at in range(0, inputs * width, width):
                    row = load(rows, base + at + j)
                    a = add_scaled(a, -flat[uintp(at + i)], row)
                    b = add_scaled(b, -flat[uintp(at + i + 1)], row)
                    c = add_scaled(c, -flat[uintp(at + i + 2)], row)
                    d = add_scaled(d, -flat[uintp(at + i + 3)], row)
                store(flat, to, a)
                store(flat, to + width, b)
                store(flat, to + 2 * width, c)
                store(flat, to + 3 * width, d)


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def descend(factors: Factors, moves: Entries, gradient: Array, terminal: Array, step: Array) -> None:
    """Write the minimiser for this gradient into `step`. Both are [input or state, step]."""
    rows, inverse_pivots, _, first = factors
    steps, inputs, width = rows.shape
    states = moves.height
    flat = rows.reshape(-1)
    work = np.zeros(width)
    for s in range(states):
        work[first + s] = terminal[s]
    for t in range(steps - 1, -1, -1):
        base = t * inputs * width
        for i in range(inputs):
            work[i] = gradient[i, t]
        for m in range(len(moves.row)):
            work[uintp(moves.column[m])] += moves.value[m, t] * work[uintp(first + moves.row[m])]
        for i in range(inputs):
            total = work[i]
            for k in range(i):
                total -= flat[uintp(base + k * width + i)] * work[k]
            work[i] = total
            step[i, t] = -total * inverse_pivots[t, i]
        for j in range(first, width, WIDTH):
            lanes = load(work, j)
            for k in range(inputs):
                lanes = add_scaled(lanes, -work[k], load(flat, base + k * width + j))
            store(work, j, lanes)
        for s in range(states):
            work[uintp(first + s)] += gradient[uintp(inputs + s), t]

    work[:] = 0.0
    for t in range(steps):
        base = t * inputs * width
        for s in range(states):
            step[uintp(inputs + s), t] = work[uintp(first + s)]
        for i in range(inputs - 1, -1, -1):
            total = step[i, t]
            for j in range(first, width, WIDTH):
                total -= dot(load(flat, base + i * width + j), load(work, j))
            for k in range(inputs - 1, i, -1):
                total -= flat[uintp(base + i * width + k)] * work[uintp(k)]
            work[uintp(i)] = total
            step[i, t] = total
        for m in range(len(moves.row)):
            work[uintp(first + moves.row[m])] += moves.value[m, t] * work[uintp(moves.column[m])]
