from libc.stdint cimport int64_t


# Raises KeyboardInterrupt after Ctrl-C, and ends a cancelled task. It costs about 30 ns, and takes
# the GIL only every 50 ms: call it once an iteration.
cdef int poll() except -1 nogil


cdef class Arena:
    cdef list blocks

    # Uninitialised and aligned to a cache line. Each call takes the GIL.
    cdef void* take(self, Py_ssize_t n_bytes) except NULL nogil
    cdef void release(self, void* memory) noexcept nogil
    # These two are filled with zeros.
    cdef double* doubles(self, Py_ssize_t count) except NULL nogil
    cdef int64_t* integers(self, Py_ssize_t count) except NULL nogil
    # Memory of n_bytes, zero past the `kept` bytes that move from `memory`, which may be NULL.
    cdef void* regrow(self, void* memory, Py_ssize_t kept, Py_ssize_t n_bytes) except NULL nogil
