from libc.stdint cimport int32_t, int64_t

from hdreg.base.compiled.runtime cimport Arena


# A sparse column of Z: `multiplier` times its stored values less `shift`, which every row loses.
ctypedef struct Entries:
    const int32_t* rows
    const double* values
    Py_ssize_t count
    double shift, multiplier


cdef class Matrix:
    # Z = (X - center) / scale, never formed. A constant column is all zeros, with scale 1.
    # Weights enter only the centre and the scale: products are plain sums over rows.
    cdef readonly Py_ssize_t n, p
    cdef readonly object center, scale
    # The Euclidean length of each column of Z; 0 marks a constant column.
    cdef readonly object lengths
    # Stored entries in an average column, for weighing costs.
    cdef readonly double column_cost
    cdef readonly bint has_entries
    cdef Arena arena

    # out = z_j
    cdef int column(self, int64_t j, double* out) except -1 nogil
    # out[i] = z_ids[i] . v
    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil
    # out += sum of coef[i] z_ids[i]
    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil
    # out[a][i] = vectors[a] . z_ids[i]
    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil
    # out[a][i] = z_ids[size - count + a]' diag(weights) z_ids[i]. Returns False, and does nothing,
    # if column() and cross() are as quick. Each of the earlier ids must have been among the last
    # `count` in a call with the same weights.
    cdef int gram_rows(self, Py_ssize_t size, const int64_t* ids, Py_ssize_t count,
                       const double* weights, double** out) except -1 nogil
    # The entries that these columns store.
    cdef double cells(self, Py_ssize_t count, const int64_t* ids) noexcept nogil
    # Only if `has_entries`.
    cdef int entries(self, int64_t j, Entries* out) except -1 nogil
    # out = Z' v
    cdef int scan(self, const double* v, double* out) except -1 nogil
    # out[i] = z_ids[i] . v / length, cheaply, to within the bound that is returned. NULL ids mean
    # every column.
    cdef double estimate(self, Py_ssize_t count, const int64_t* ids, const double* v,
                         double* out) except -1 nogil

    cdef const double* length
    cdef int describe(self, Py_ssize_t n, center, scale, lengths) except -1
