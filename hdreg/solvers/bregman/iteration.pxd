from hdreg.base.compiled.runtime cimport Arena


cdef class Gradient:
    # Parameters: the working set's entries, then the unpenalised ones.
    cdef readonly Py_ssize_t size
    # Multiplications in one evaluate(), roughly.
    cdef readonly double cost
    cdef Arena arena

    # The state is a vector in which the gradient of every entry, also outside the working set, is
    # affine. `deviation` is the time integral of its distance from `first`.
    cdef Py_ssize_t state_size
    cdef double* state
    cdef double* first
    cdef double* deviation

    cdef int make_state(self, Py_ssize_t state_size) except -1
    # Set `state`, and out = the gradient.
    cdef int evaluate(self, const double* theta, double* out) except -1 nogil
    # The loss, up to a constant, given the arguments of the last evaluate().
    cdef double value(self, const double* theta, const double* slope) noexcept nogil
    # A norm of `deviation`. Times a group's reach, it bounds how far that group's z has left the
    # straight line that it would follow if the state stayed at `first`.
    cdef double drift(self) noexcept nogil
    cdef void integrate(self, double time) noexcept nogil
