from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena
from hdreg.solvers.core.cholesky cimport Cholesky


cdef class Fetched:
    cdef Arena arena
    cdef object cache
    cdef dict held
    cdef const double** known
    cdef Py_ssize_t p, room

    # Vector j. `wanted` says which others to fetch along with it, and may be NULL.
    cdef const double* get(self, int64_t j, const double* wanted) except NULL nogil
    # If too many are held, let go of all but these. Other pointers from `get` are then void.
    cdef int trim(self, Py_ssize_t count, const int64_t* kept) except -1 nogil


cdef class Conditional:
    cdef Arena arena
    cdef Fetched gram
    cdef Cholesky factor
    cdef Py_ssize_t p, size
    cdef const double[::1] products
    cdef double total
    # For each member: its column, its prior precision and its column of the Gram matrix.
    cdef int64_t* ids
    cdef double* ridges
    cdef const double** columns
    # For each column: its product with the residual, and what the members leave of its square.
    cdef double* scores
    cdef double* squares
    # The penalised residual sum of squares.
    cdef double left
    cdef double* work
    cdef double* along

    cdef int add(self, int64_t j, double ridge, const double* wanted) except -1 nogil
    cdef void drop(self, Py_ssize_t at) noexcept nogil
    # Start afresh from `ids` and `ridges`, which sheds the rounding of earlier updates.
    cdef int rebuild(self) except -1 nogil
    cdef Py_ssize_t place(self, int64_t j) noexcept nogil
    # The members' ridge coefficients. They last until the model changes.
    cdef double* coefficients(self) noexcept nogil
    cdef void shift(self, double slope, double curvature) noexcept nogil
