from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena
from hdreg.solvers.lp.programmes cimport Entries, OnDesign, Programme


cdef class Submatrix:
    # A matrix that can grow. Its lines are padded to `length`.
    cdef double** lines
    cdef Py_ssize_t n_lines, length
    cdef Arena arena

    # Make room for this shape, and keep the leading block of the shape `kept`. It moves `lines`.
    cdef int reserve(self, Py_ssize_t n_lines, Py_ssize_t length, Py_ssize_t kept_lines,
                     Py_ssize_t kept_length) except -1 nogil


cdef struct Watched:
    # Some rows or variables. `place[id]` is one more than a position in `ids`, or 0.
    Py_ssize_t count
    int64_t* ids
    int64_t* place


cdef class BasisBlock:
    # A on the watched rows and variables, by rows and by columns.
    cdef Watched rows, variables
    cdef Submatrix by_row, by_column
    cdef Programme programme
    cdef Arena arena
    cdef const double** chosen

    cdef void clear(self) noexcept nogil
    # Watch these too; none is watched yet. A symmetric block always watches both kinds alike.
    cdef int add_rows(self, Py_ssize_t count, const int64_t* ids) except -1 nogil
    cdef int add_variables(self, Py_ssize_t count, const int64_t* ids) except -1 nogil
    cdef int make_room(self, Py_ssize_t more_rows, Py_ssize_t more_variables) except -1 nogil

    # Rows and variables are given by their places. out = A[row, variables], and A[rows, variable]
    cdef void row(self, Py_ssize_t row, Py_ssize_t count, const int64_t* variables,
                  double* out) noexcept nogil
    cdef void column(self, Py_ssize_t variable, Py_ssize_t count, const int64_t* rows,
                     double* out) noexcept nogil
    # out = A'v on the watched variables
    cdef void slopes(self, const Entries* v, double* out) noexcept nogil
    # out -= A[rows, variables]' v, where v lists those rows
    cdef void subtract_slopes(self, const Entries* v, const int64_t* rows,
                              const int64_t* variables, double* out) noexcept nogil
    # activity += A[:, variables] coef. Part of it may wait for flush().
    cdef void add_columns(self, Py_ssize_t count, const int64_t* variables, const double* coef,
                          double* activity) noexcept nogil
    cdef void flush(self, double* activity) noexcept nogil


cdef BasisBlock block_of(Programme programme)


cdef class Basis:
    # The tight rows and the basic variables, as places in the block, with their signs.
    cdef Py_ssize_t size, updates
    cdef int64_t* rows
    cdef int64_t* variables
    cdef double* row_signs
    cdef double* variable_signs
    # The inverse of A[rows, variables]: one line for each variable.
    cdef Submatrix inverse
    cdef BasisBlock block
    cdef double* across
    cdef double* down
    cdef double* gathered
    cdef Arena arena

    cdef int copy(self, Basis other) except -1 nogil
    # Invert afresh. Returns 0 if the basis is singular.
    cdef int rebuild(self) except -1 nogil
    # out = B^-1 x, and out = B'^-1 x
    cdef void solve(self, const double* x, double* out) noexcept nogil
    cdef void solve_transposed(self, const double* x, double* out) noexcept nogil
    # Set `across` to a row of the block as a combination of the tight rows.
    cdef void express_row(self, Py_ssize_t row) noexcept nogil
    cdef void express_variable(self, Py_ssize_t variable) noexcept nogil

    # The four kinds of pivot. Those with a new row need its `express_row` first.
    cdef int grow(self, Py_ssize_t row, double row_sign, Py_ssize_t variable,
                  double variable_sign) except -1 nogil
    cdef void replace_row(self, Py_ssize_t at, Py_ssize_t row, double sign) noexcept nogil
    cdef void replace_variable(self, Py_ssize_t at, Py_ssize_t variable,
                               double sign) noexcept nogil
    cdef void shrink(self, Py_ssize_t row_at, Py_ssize_t variable_at) noexcept nogil
