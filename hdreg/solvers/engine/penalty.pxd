from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t

from hdreg.base.compiled.runtime cimport Arena


# One point of a path. A variable may violate its condition by the less of `tolerance` and its
# column's length times `tolerance_by_length`. A loss under `separated_below` proves separation.
ctypedef struct Point:
    double l1, l2, next_l1, tolerance, tolerance_by_length, separated_below

cdef enum Status:
    OUTSIDE, ON_FACE, DEPENDENT


cdef class WorkingSet:
    # Arrays by position. A position's variable is ids[position].
    cdef Arena arena
    cdef Point point
    cdef Py_ssize_t size
    cdef int64_t* ids
    cdef int64_t* status
    cdef double* coef
    # Of the loss alone.
    cdef double* gradient
    # Both at the last point of the path.
    cdef double* last_coef
    cdef double* last_gradient

    # What a penalty's assess() finds. `smooth` is the gradient of all but the norm. From `floor`
    # to `ceiling` the whole objective is smooth, and its gradient there is `subgradient`.
    cdef double* smooth
    cdef double* subgradient
    cdef double* floor
    cdef double* ceiling
    cdef double* violation
    cdef double* allowed
    # The largest violation, and the largest over what is allowed.
    cdef double kkt, worst, worst_on_face

    # By variable, or by group in a set of groups.
    cdef const double[::1] factor, length, lower, upper

    cdef void add_variable(self, int64_t j, double coef, double gradient) noexcept nogil
    cdef void move(self, Py_ssize_t source, Py_ssize_t i) noexcept nogil


cdef class Penalty:
    # Each method serves this whole set, at its `point`.
    cdef WorkingSet work
    cdef readonly bint convex

    # Measure how far each optimality condition is violated.
    cdef int assess(self) except -1 nogil
    # How the value changes over t times `step`, and its slope in t at the end.
    cdef double change(self, const double* step, double t, double* slope) except? -1 nogil
    # out += the curvature of the convex part on the support, times x
    cdef void add_curvature(self, const double* x, double* out) noexcept nogil


cdef class EntrywisePenalty(Penalty):
    # The concave part's values and then its slopes: at the coefficients, and at a trial of them.
    cdef double* concave
    cdef double* trial

    # Unless `convex`: how far the value and the slope in |coef| lie under the lasso's.
    cdef int concave_part(self, const double* coef, double* value, double* slope) except -1 nogil

    # The b that minimises stiffness (b - target)^2 / 2 plus the convex part at position i.
    cdef inline double prox(self, Py_ssize_t i, double target, double stiffness) noexcept nogil:
        cdef Py_ssize_t j = self.work.ids[i]
        cdef double size = fabs(target) * stiffness - self.work.point.l1 * self.work.factor[j]
        size = max(size, 0.0) / (stiffness + self.work.point.l2 * self.work.factor[j])
        return min(max(copysign(size, target), self.work.lower[j]), self.work.upper[j])
