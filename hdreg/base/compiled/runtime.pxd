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


ctypedef struct Entry:
    int64_t column, row
    double value


cdef class Recorder:
    cdef Arena arena
    cdef Entry* entries
    # Setting `size` to less forgets the latest entries.
    cdef Py_ssize_t size, room

    # Columns must not fall. A zero is left out.
    cdef int add(self, int64_t column, int64_t row, double value) except -1 nogil
    cdef int add_many(self, int64_t column, Py_ssize_t count, const int64_t* rows,
                      const double* values) except -1 nogil
