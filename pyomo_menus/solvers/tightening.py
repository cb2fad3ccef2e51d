"""Takes the slack out of generous bounds and large M's, which would otherwise mislead the scaling.

A bound of 1e10 on a budget says nothing of its size, and scaling by it would drown every other term of its rows.
`loose` marks the columns whose bounds may be of that kind. The steps are the usual ones of a solver's presolve, which
comes too late for us, since it sees the scaled program.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .program import Program, row_max

OUTSIZE = 1e3  # a bound or an M this many times larger than it need be is tightened
UNRESOLVED = 1e5  # an M this many times its row's other terms lets them slip through the integrality tolerance
ROUNDS = 12  # of propagation, and so the longest chain of loose variables that is followed


def with_sizes(program: Program, loose: np.ndarray, typical: float) -> Program:
    """With each loose column sized by the terms beside it. Sizes far above `typical` count only if none is lower."""
    if not loose.any():
        return program
    matrix = sparse.vstack([program.matrix, sparse.csr_array(program.gains[None])], format="csr")
    rows, columns, entries = _rows_of(matrix), matrix.indices, abs(matrix.data)
    sides = np.append(np.where(np.diff(program.matrix.indptr) > 1, program.side_sizes(), 0), 0)
    sizes, known = np.maximum(abs(program.lower), abs(program.upper)), ~loose
    for _ in range(ROUNDS):
        terms = entries * np.where(known & np.isfinite(sizes), sizes, 0)[columns]
        # How large a column must be for its term to match the largest known one in the row.
        guesses = np.maximum(row_max(matrix, terms), sides)[rows] / entries
        modest, least = np.zeros(len(sizes)), np.full(len(sizes), np.inf)
        np.maximum.at(modest, columns, np.where(guesses <= OUTSIZE * typical, guesses, 0))
        np.minimum.at(least, columns, np.where(guesses > 0, guesses, np.inf))
        found = ~known & (modest > 0)
        if not found.any():  # only large M's are left to go by
            found = ~known & np.isfinite(least)
        if not found.any():
            break
        guess = np.where(modest > 0, modest, least)
        smaller = np.minimum(sizes, guess)
        sizes = np.where(found, smaller, sizes)
        known |= found
    sizes = np.where(known, sizes, np.minimum(sizes, typical))
    return replace(program, sizes=np.where(program.integer, np.maximum(sizes, 1), sizes))


def tightened(program: Program, loose: np.ndarray) -> Program:
    """A program with the same optimum. It keeps at least one best point, and adds none."""
    program = _without_fixed_terms(program)
    for _ in range(ROUNDS if loose.any() else 0):
        before = program
        program = _mirrored(_with_lower_uppers(_mirrored(_with_lower_uppers(program, loose)), loose))
        if np.array_equal(before.lower, program.lower) and np.array_equal(before.upper, program.upper):
            break
    return _with_smaller_ms(program) if program.integer.any() else program


def unresolved_ms(program: Program, loose: np.ndarray) -> sparse.csr_array:
    """[row, column]: the integers whose M is still too large for any solver to enforce the row."""
    matrix, switch = program.matrix, (program.integer & ~loose)[program.matrix.indices]
    terms = abs(matrix.data) * program.column_sizes()[matrix.indices]
    beside = row_max(matrix, np.where(switch, 0, terms))
    suspect = (row_max(matrix, loose[matrix.indices]) > 0) & (beside > 0)
    rows = _rows_of(matrix)
    outsize = switch & suspect[rows] & (terms > UNRESOLVED * beside[rows])
    marks = sparse.csr_array((outsize, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    marks.eliminate_zeros()
    return marks


def _without_fixed_terms(program: Program) -> Program:
    """With the columns that cannot move taken into the rows' sides."""
    if not (fixed := program.lower == program.upper).any():
        return program
    values = np.where(fixed, program.lower, 0)
    moved, noise = program.matrix @ values, 1e-13 * (abs(program.matrix) @ abs(values))
    matrix = (program.matrix @ sparse.diags_array(1.0 - fixed)).tocsr()
    matrix.eliminate_zeros()
    noise = np.where(np.diff(matrix.indptr) == 0, noise, 0.01 * noise)
    lower, upper = (
        np.where(abs(side - moved) <= noise, 0, side - moved) for side in (program.row_lower, program.row_upper)
    )
    return replace(program, matrix=matrix, row_lower=lower, row_upper=upper)


def _with_lower_uppers(program: Program, loose: np.ndarray) -> Program:
    """No loose column need rise past what its rows allow, nor, if rising earns nothing, past what they ask of it."""
    matrix, rows = program.matrix, _rows_of(program.matrix)
    columns, rising = matrix.indices, matrix.data > 0
    least = _others(matrix, matrix.data * np.where(rising, program.lower[columns], program.upper[columns]), -np.inf)
    most = _others(matrix, matrix.data * np.where(rising, program.upper[columns], program.lower[columns]), np.inf)
    lower, upper, rest = program.row_lower[rows], program.row_upper[rows], np.where(rising, least, most)
    capping, asking = np.where(rising, upper, lower), np.where(rising, lower, upper)
    with np.errstate(invalid="ignore"):
        allowed_by_row = np.where(np.isfinite(capping), (capping - rest) / matrix.data, np.inf)
        asked_by_row = np.where(np.isfinite(asking), (asking - rest) / matrix.data, -np.inf)
    allowed, asked = np.full(len(loose), np.inf), np.maximum(program.lower, 0)
    np.minimum.at(allowed, columns, allowed_by_row)
    np.maximum.at(asked, columns, asked_by_row)
    useful = np.where(program.gains <= 0, asked, np.inf)
    reachable = np.minimum(allowed, useful)
    needed = np.maximum(reachable, program.lower)
    with np.errstate(invalid="ignore"):
        roomy = np.where(needed > 0, 2 * needed, needed / 2)  # so that rounding errors cut nothing off
    roomy = np.where(program.integer, np.ceil(roomy), roomy)
    return replace(program, upper=np.where(loose & (4 * abs(roomy) < program.upper), roomy, program.upper))


def _with_smaller_ms(program: Program) -> Program:
    """An integer's coefficient need be no larger than the most by which its row can be broken."""
    capped, floored = np.isfinite(program.row_upper), np.isfinite(program.row_lower)
    sign = np.where(capped, 1.0, -1.0)  # each one-sided row is read as an upper limit
    matrix, rows = program.matrix, _rows_of(program.matrix)
    entries, side = sign[rows] * matrix.data, np.where(capped, program.row_upper, -program.row_lower)
    worst = np.where(entries > 0, program.upper[matrix.indices], program.lower[matrix.indices])
    terms, extent = entries * worst, np.maximum(abs(program.lower), abs(program.upper))
    with np.errstate(invalid="ignore"):
        excess = np.bincount(rows, terms, len(side)) - side
        smallest = 1 / row_max(matrix, 1 / np.maximum(abs(entries) * extent[matrix.indices], 1e-300)).clip(1e-300)
        excess[excess <= 1e-9 * np.where(smallest < 1e299, smallest, 0)] = 0  # a rounding error must not become a row
        enough = (2 * np.maximum(excess, 0) + 1e-14 * np.bincount(rows, abs(terms), len(side)))[rows]
    large = (capped != floored)[rows] & program.integer[matrix.indices] & (abs(entries) > OUTSIZE * enough)
    if not large.any():
        return program
    # The side moves with each coefficient, so that the row is unchanged where that integer is at its worst.
    smaller = np.where(large, np.sign(entries) * enough, entries)
    at_worst = np.where(large, worst, 0)
    side = side - np.bincount(rows, entries * at_worst, len(side)) + np.bincount(rows, smaller * at_worst, len(side))
    side = np.where(excess > 0, side, np.inf)
    changed = np.bincount(rows, large, len(side)) > 0
    matrix = sparse.csr_array((sign[rows] * smaller, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    matrix.eliminate_zeros()
    return replace(
        program,
        matrix=matrix,
        row_lower=np.where(changed & floored, -side, program.row_lower),
        row_upper=np.where(changed & capped, side, program.row_upper),
    )


def _mirrored(program: Program) -> Program:
    """In terms of -x, so that what is done for upper bounds serves lower ones too."""
    return replace(program, gains=-program.gains, matrix=-program.matrix, lower=-program.upper, upper=-program.lower)


def _others(matrix: sparse.csr_array, terms: np.ndarray, unbounded: float) -> np.ndarray:
    """For each entry, the sum of its row's other terms. The largest is summed apart, as it could swamp the rest."""
    rows, count = _rows_of(matrix), matrix.shape[0]
    peaks = np.flatnonzero(abs(terms) == row_max(matrix, abs(terms))[rows])
    largest = np.zeros(len(terms), bool)
    largest[peaks[np.unique(rows[peaks], return_index=True)[1]]] = True
    peak, rest = (np.bincount(rows, np.where(part, terms, 0), count)[rows] for part in (largest, ~largest))
    with np.errstate(invalid="ignore"):
        others = np.where(largest, rest, rest - terms + peak)
    return np.where(np.isfinite(others), others, unbounded)


def _rows_of(matrix: sparse.csr_array) -> np.ndarray:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
