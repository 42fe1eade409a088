"""The watched part of a programme's matrix, and the updated inverse of a basis within it."""

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport cleared, gather, rescale


@cython.final
cdef class Submatrix:
    def __cinit__(self):
        self.arena = Arena()

    cdef int reserve(self, Py_ssize_t n_lines, Py_ssize_t length, Py_ssize_t kept_lines,
                     Py_ssize_t kept_length) except -1 nogil:
        if n_lines <= self.n_lines and length <= self.length and self.lines != NULL:
            return 0
        cdef double** old = self.lines
        cdef Py_ssize_t i
        if n_lines >= self.n_lines:
            self.n_lines = (n_lines + n_lines // 2 + 32) // 8 * 8
        if length >= self.length:
            self.length = (length + length // 2 + 32) // 8 * 8 | 8
        self.lines = <double**> self.arena.take(self.n_lines * (self.length + 1) * sizeof(double))
        for i in range(self.n_lines):
            self.lines[i] = <double*> self.lines + self.n_lines + i * self.length
        if old != NULL:
            for i in range(kept_lines):
                memcpy(self.lines[i], old[i], kept_length * sizeof(double))
            self.arena.release(old)
        return 0


cdef void append(Watched* watched, Py_ssize_t count, const int64_t* ids) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count):
        watched.ids[watched.count] = ids[at]
        watched.count += 1
        watched.place[ids[at]] = watched.count


cdef void empty(Watched* watched) noexcept nogil:
    while watched.count:
        watched.count -= 1
        watched.place[watched.ids[watched.count]] = 0


cdef class BasisBlock:
    def __init__(self, Programme programme):
        self.programme, self.arena, self.by_row = programme, Arena(), Submatrix()
        self.by_column = Submatrix() if programme.boxed else self.by_row
        self.rows.ids = self.arena.integers(programme.n_rows)
        self.rows.place = self.arena.integers(programme.n_rows)
        self.variables.ids = self.arena.integers(programme.n_variables)
        self.variables.place = self.arena.integers(programme.n_variables)
        self.chosen = <const double**> self.arena.integers(programme.n_rows + 2)

    cdef void clear(self) noexcept nogil:
        empty(&self.rows)
        empty(&self.variables)

    cdef int make_room(self, Py_ssize_t more_rows, Py_ssize_t more_variables) except -1 nogil:
        cdef Py_ssize_t height = self.rows.count, breadth = self.variables.count
        self.by_row.reserve(height + more_rows, breadth + more_variables, height, breadth)
        return self.by_column.reserve(breadth + more_variables, height + more_rows, breadth, height)

    cdef int add_rows(self, Py_ssize_t count, const int64_t* ids) except -1 nogil:
        cdef Py_ssize_t i, j, length, first = self.rows.count
        cdef bint boxed = self.programme.boxed
        self.make_room(count, 0 if boxed else count)
        append(&self.rows, count, ids)
        if not boxed:
            append(&self.variables, count, ids)
        for i in range(first, first + count):
            if i % 16 == 15:
                poll()
            length = self.variables.count if boxed else i + 1
            self.programme.line(self.rows.ids[i], length, self.variables.ids, self.by_row.lines[i])
            for j in range(length):
                self.by_column.lines[j][i] = self.by_row.lines[i][j]
        return 0

    cdef int add_variables(self, Py_ssize_t count, const int64_t* ids) except -1 nogil:
        cdef Py_ssize_t i, j, first = self.variables.count
        if not self.programme.boxed:
            return self.add_rows(count, ids)
        self.make_room(0, count)
        append(&self.variables, count, ids)
        for i in range(self.rows.count if count else 0):
            poll()
            self.programme.line(self.rows.ids[i], count, ids, self.by_row.lines[i] + first)
            for j in range(first, first + count):
                self.by_column.lines[j][i] = self.by_row.lines[i][j]
        return 0

    cdef void row(self, Py_ssize_t row, Py_ssize_t count, const int64_t* variables,
                  double* out) noexcept nogil:
        gather(count, variables, self.by_row.lines[row], out)

    cdef void column(self, Py_ssize_t variable, Py_ssize_t count, const int64_t* rows,
                     double* out) noexcept nogil:
        gather(count, rows, self.by_column.lines[variable], out)

    cdef void slopes(self, const Entries* v, double* out) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(v.count):
            self.chosen[at] = self.by_row.lines[self.rows.place[v.ids[at]] - 1]
        simd.combine(self.variables.count, v.count, self.chosen, v.values,
                     cleared(self.variables.count, out))

    cdef void subtract_slopes(self, const Entries* v, const int64_t* rows,
                              const int64_t* variables, double* out) noexcept nogil:
        cdef Py_ssize_t at, i
        cdef double left
        for at in range(v.count):
            left = out[at]
            for i in range(v.count):
                left -= self.by_column.lines[variables[at]][rows[i]] * v.values[i]
            out[at] = left

    cdef void add_columns(self, Py_ssize_t count, const int64_t* variables, const double* coef,
                          double* activity) noexcept nogil:
        cdef Py_ssize_t at
        if count == 1:
            simd.axpy(self.rows.count, coef[0], self.by_column.lines[variables[0]], activity)
            return
        for at in range(count):
            self.chosen[at] = self.by_column.lines[variables[at]]
        simd.combine(self.rows.count, count, self.chosen, coef, activity)

    cdef void flush(self, double* activity) noexcept nogil:
        pass


include "sparse_block.pxi"


@cython.final
cdef class Basis:
    def __init__(self, BasisBlock block):
        cdef Py_ssize_t most = min(block.programme.n_rows, block.programme.n_variables) + 1
        self.block, self.arena, self.inverse = block, Arena(), Submatrix()
        self.rows, self.variables = self.arena.integers(most), self.arena.integers(most)
        self.row_signs, self.variable_signs = self.arena.doubles(most), self.arena.doubles(most)
        self.across, self.down = self.arena.doubles(most), self.arena.doubles(most)
        self.gathered = self.arena.doubles(most)
        self.inverse.reserve(1, 1, 0, 0)

    cdef int copy(self, Basis other) except -1 nogil:
        cdef Py_ssize_t at, n_bytes = other.size * sizeof(double)
        self.size, self.updates = other.size, other.updates
        self.inverse.reserve(self.size, self.size, 0, 0)
        memcpy(self.rows, other.rows, n_bytes)
        memcpy(self.variables, other.variables, n_bytes)
        memcpy(self.row_signs, other.row_signs, n_bytes)
        memcpy(self.variable_signs, other.variable_signs, n_bytes)
        for at in range(self.size):
            memcpy(self.inverse.lines[at], other.inverse.lines[at], n_bytes)
        return 0

    cdef int rebuild(self) except -1 nogil:
        """Gauss-Jordan elimination in place. Row exchanges reorder the tight rows."""
        cdef double** M = self.inverse.lines
        cdef Py_ssize_t i, j, best, k = self.size
        cdef double factor
        for i in range(k):
            self.block.row(self.rows[i], k, self.variables, M[i])
        for j in range(k):
            poll()
            best = j
            for i in range(j + 1, k):
                if fabs(M[i][j]) > fabs(M[best][j]):
                    best = i
            if not fabs(M[best][j]) > 1e-15:
                return 0
            M[j], M[best] = M[best], M[j]
            self.rows[j], self.rows[best] = self.rows[best], self.rows[j]
            self.row_signs[j], self.row_signs[best] = self.row_signs[best], self.row_signs[j]
            factor, M[j][j] = 1 / M[j][j], 1
            rescale(k, factor, M[j])
            for i in range(k):
                if i != j:
                    factor, M[i][j] = M[i][j], 0
                    simd.axpy(k, -factor, M[j], M[i])
        self.updates = 0
        return 1

    cdef void solve(self, const double* x, double* out) noexcept nogil:
        simd.dots(self.size, self.size, <const double**> self.inverse.lines, x, out)

    cdef void solve_transposed(self, const double* x, double* out) noexcept nogil:
        simd.combine(self.size, self.size, <const double**> self.inverse.lines, x,
                     cleared(self.size, out))

    cdef void express_row(self, Py_ssize_t row) noexcept nogil:
        self.block.row(row, self.size, self.variables, self.gathered)
        self.solve_transposed(self.gathered, self.across)

    cdef void express_variable(self, Py_ssize_t variable) noexcept nogil:
        self.block.column(variable, self.size, self.rows, self.gathered)
        self.solve(self.gathered, self.down)

    cdef int grow(self, Py_ssize_t row, double row_sign, Py_ssize_t variable,
                  double variable_sign) except -1 nogil:
        cdef Py_ssize_t at, k = self.size
        self.inverse.reserve(k + 1, k + 1, k, k)
        self.express_variable(variable)
        cdef double** M = self.inverse.lines
        cdef double pivot
        self.rows[k], self.row_signs[k] = row, row_sign
        self.variables[k], self.variable_signs[k] = variable, variable_sign
        self.block.row(row, 1, self.variables + k, &pivot)
        pivot -= simd.dot(k, self.across, self.gathered)
        for at in range(k):
            M[k][at] = -self.across[at] / pivot
        M[k][k] = 1 / pivot
        for at in range(k):
            M[at][k] = 0
            simd.axpy(k + 1, -self.down[at], M[k], M[at])
        self.size += 1
        self.updates += 1
        return 0

    cdef void replace_row(self, Py_ssize_t at, Py_ssize_t row, double sign) noexcept nogil:
        cdef double** M = self.inverse.lines
        cdef Py_ssize_t i
        cdef double factor
        for i in range(self.size):
            factor = M[i][at] / self.across[at]
            simd.axpy(self.size, -factor, self.across, M[i])
            M[i][at] = factor
        self.rows[at], self.row_signs[at] = row, sign
        self.updates += 1

    cdef void replace_variable(self, Py_ssize_t at, Py_ssize_t variable,
                               double sign) noexcept nogil:
        cdef double** M = self.inverse.lines
        cdef Py_ssize_t i
        self.express_variable(variable)
        rescale(self.size, 1 / self.down[at], M[at])
        for i in range(self.size):
            if i != at:
                simd.axpy(self.size, -self.down[i], M[at], M[i])
        self.variables[at], self.variable_signs[at] = variable, sign
        self.updates += 1

    cdef void shrink(self, Py_ssize_t row_at, Py_ssize_t variable_at) noexcept nogil:
        cdef double** M = self.inverse.lines
        cdef double* leaving = M[variable_at]
        cdef Py_ssize_t i, last = self.size - 1
        M[variable_at], M[last] = M[last], leaving
        for i in range(last):
            simd.axpy(self.size, -M[i][row_at] / leaving[row_at], leaving, M[i])
            M[i][row_at] = M[i][last]
        self.rows[row_at], self.row_signs[row_at] = self.rows[last], self.row_signs[last]
        self.variables[variable_at] = self.variables[last]
        self.variable_signs[variable_at] = self.variable_signs[last]
        self.size = last
        self.updates += 1
