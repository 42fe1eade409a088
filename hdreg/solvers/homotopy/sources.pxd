from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena


cdef struct Terms:
    # Columns with their coefficients. The first `active` of the `count` are in the factor.
    Py_ssize_t count, active
    int64_t* ids
    double* values


cdef class Correlations:
    cdef readonly Py_ssize_t p
    # No more columns than this are independent.
    cdef Py_ssize_t rank
    # Every column is watched, so no review can fail.
    cdef bint complete
    # A residual below this fraction of the fit's size is rounding.
    cdef double resolution
    cdef double response_length
    # Near enough to each column's length for judging rounding errors.
    cdef const double* length
    # The response, if it is one of the columns; else -1.
    cdef int64_t target

    # The watched columns, each one's product with the residual, and that product's rate of fall.
    cdef Py_ssize_t count
    cdef int64_t* ids
    cdef double* correlation
    cdef double* slope
    # Where a watched column is in `ids`.
    cdef int64_t* slot
    # At the last review: the residual sum of squares, and a bound on the unwatched correlations.
    cdef double rss, unwatched
    cdef Arena arena

    cdef int allocate(self, Py_ssize_t p) except -1
    # Make a column the response of the others.
    cdef int respond_to(self, int64_t column) except -1 nogil
    cdef double with_response(self, int64_t j) except? -1 nogil
    # The products of column j with some others. Returns its product with itself.
    cdef double products(self, int64_t j, Py_ssize_t count, const int64_t* ids,
                         double* out) except? -1 nogil

    # Compute the watched correlations afresh.
    cdef int refresh(self, const Terms* fit) except -1 nogil
    # Refresh, and watch the columns with the largest correlations.
    cdef int open(self, const Terms* fit) except -1 nogil
    # Refresh, and watch the columns near `bound`. Returns 0 if an unwatched one had passed it; it
    # is then watched beside the others, and the correlations need a refresh.
    cdef int review(self, const Terms* fit, double bound) except -1 nogil

    # Compute the slopes of a direction, whose values match `fit.ids`.
    cdef int aim(self, const Terms* fit, const double* direction) except -1 nogil
    cdef void move(self, double step) noexcept nogil
    # The residual sum of squares after a step.
    cdef double rss_after(self, const Terms* fit, const double* direction,
                          double step) noexcept nogil
