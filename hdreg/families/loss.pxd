from hdreg.base.compiled.runtime cimport Arena


cdef class Loss:
    # The length of the linear predictor: K times the rows for K classes, one class after another.
    cdef readonly Py_ssize_t n
    # The curvature is the same everywhere.
    cdef readonly bint quadratic
    # The loss tends to 0 only as the predictor grows without bound.
    cdef readonly bint can_separate
    cdef double last_value
    cdef Arena arena

    # out = the derivative of the weighted mean loss in eta, which includes any offset.
    cdef int gradient(self, const double* eta, double* out) except -1 nogil
    # Half the mean deviance, at the eta of the last gradient().
    cdef double value(self, const double* eta) noexcept nogil
    # Keep the curvature at the eta of the last gradient(), for curve().
    cdef int freeze(self) except -1 nogil
    # out = the frozen Hessian times v, for distinct arrays.
    cdef void curve(self, const double* v, double* out) noexcept nogil
    # The frozen Hessian if it is diagonal, and otherwise NULL.
    cdef const double* diagonal_curvature(self) noexcept nogil
