from hdreg.base.compiled.runtime cimport Arena
from hdreg.solvers.core.cholesky cimport Cholesky


cdef enum:
    MOST_MIXED = 12


cdef class Anderson:
    # A state is `size` coordinates and then linear images of them, such as a change in eta.
    cdef double* state
    cdef double* trial
    cdef Py_ssize_t size, length
    # Sweeps since start().
    cdef Py_ssize_t count

    cdef Arena arena
    cdef Cholesky factor
    cdef Py_ssize_t depth, capacity
    # The states that the last sweeps ended in, and how far each of those sweeps moved.
    cdef double* ends[MOST_MIXED]
    cdef double* shifts[MOST_MIXED]
    cdef double products[MOST_MIXED][MOST_MIXED]

    # Begin at a state of zeros. `size` is rounded up to whole cache lines.
    cdef int start(self, Py_ssize_t size, Py_ssize_t images) except -1 nogil
    # Zeros, in which the next sweep writes the move of each coordinate.
    cdef double* next_shift(self) noexcept nogil
    # After a sweep: write the extrapolated state in `trial`, and say whether there is one.
    cdef int extrapolate(self) except -1 nogil
    cdef void accept(self) noexcept nogil
