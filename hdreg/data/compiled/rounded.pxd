from libc.stdint cimport int32_t, int64_t

from hdreg.base.compiled.runtime cimport Arena


cdef class PackedColumns:
    cdef Arena arena
    cdef Py_ssize_t padded, count, left
    # By column: its words, or NULL until it is stored; and what one unit of them stands for.
    cdef const int32_t** columns
    cdef double* quantum
    cdef int32_t* free
    cdef double* values

    # Round the n numbers in `values`, as column j.
    cdef int store(self, int64_t j) except -1 nogil
