from libc.stdint cimport int64_t

from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena


cdef class Screen:
    # The columns that the last search found, in rising order, and their exact products.
    cdef int64_t* ids
    cdef double* products
    # Set an entry to keep that column out of searches.
    cdef unsigned char* ignored
    # Columns estimated so far.
    cdef readonly Py_ssize_t work

    cdef Arena arena
    cdef Matrix matrix
    cdef double* reach
    cdef double* anchor
    cdef double* at_anchor
    cdef double anchor_square, anchor_error
    cdef Py_ssize_t since_anchor

    # Find every column with |z_j . v| >= threshold * factors[j], and return their number.
    cdef Py_ssize_t search(self, const double* v, double threshold) except -1 nogil
    cdef Py_ssize_t not_ruled_out(self, double ratio, double slack,
                                  double threshold) noexcept nogil
    cdef Py_ssize_t suspects(self, const double* v, double threshold) except -1 nogil
