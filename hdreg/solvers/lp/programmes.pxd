from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena
from hdreg.data.matrix cimport Matrix
from hdreg.solvers.core.screen cimport Screen


cdef struct Entries:
    # A sparse vector.
    Py_ssize_t count
    int64_t* ids
    double* values


cdef class Programme:
    cdef readonly Py_ssize_t n_rows, n_variables
    cdef readonly bint boxed
    # 2 tau - 1, for the quantile tau.
    cdef readonly double tilt
    cdef readonly object widths, weights, responses, multipliers
    # The size of the terms in an activity, and of a variable's slope.
    cdef readonly double size, slope_size
    # The least lambda with an empty model, or a bound on it. It scales the certificate near 0.
    cdef public double top

    cdef const double* width
    cdef const double* weight
    cdef double* response
    cdef double widest
    cdef Arena arena
    # What the last search found.
    cdef Entries hits

    cdef int describe(self, widths, weights, responses, multipliers) except -1
    # out = A[row, ids]
    cdef int line(self, int64_t row, Py_ssize_t count, const int64_t* ids,
                  double* out) except -1 nogil
    # Find the rows whose activity is at least level * width in size. A boxed x is listed in full.
    cdef int search_rows(self, const Entries* x, double level) except -1 nogil
    # Find the variables whose slope is at least level * weight in size; all, if they are boxed.
    cdef int search_variables(self, const Entries* v, double level) except -1 nogil

    # The parts of the certificate. The first two read what their search has just found.
    cdef double row_error(self, double lam) noexcept nogil
    cdef double variable_term(self) noexcept nogil
    cdef double dual_error(self, const Entries* x, const Entries* v, double lam,
                           double variable_term) noexcept nogil


cdef class MomentProgramme(Programme):
    cdef object source
    cdef list kept
    cdef const double** columns
    cdef const double** chosen
    cdef const double* multiplier
    cdef double* coef
    cdef double* product
    cdef Py_ssize_t aimed_at

    cdef const double* column(self, int64_t j) except NULL nogil
    cdef int search(self, const Entries* x, bint residual, double level) except -1 nogil
    # Make the programme CLIME's for column j.
    cdef void aim(self, Py_ssize_t j) noexcept nogil


cdef class OnDesign(Programme):
    cdef Matrix matrix
    cdef Screen screen
    cdef const double[::1] multiplier
    cdef double[::1] vector, coef

    cdef object adopt(self, Matrix matrix, free)
    # out += sign times the design's combination x
    cdef int combine(self, const Entries* x, double sign, double* out) except -1 nogil
    cdef int search_design(self, const double* vector, double sign, double level) except -1 nogil
