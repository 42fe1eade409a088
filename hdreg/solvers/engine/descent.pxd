from libc.stdint cimport int64_t

from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena


cdef enum Outcome:
    SOLVED, STALLED, SEPARATED

cdef enum:
    REMEMBERED = 8

# One point of a path. A variable may violate its condition by the less of `tolerance` and its
# column's length times `tolerance_by_length`. A loss under `separated_below` proves separation.
ctypedef struct Point:
    double l1, l2, next_l1, tolerance, tolerance_by_length, separated_below


cdef class Secants:
    cdef Arena arena
    cdef Py_ssize_t count, total, size, capacity
    cdef double* pairs
    cdef double inverse_curvature[REMEMBERED]
    cdef double weight[REMEMBERED]

    # Start again, with vectors of this length.
    cdef int forget(self, Py_ssize_t size) except -1 nogil
    # Age 0 is the pair being written, and 1 the newest one kept.
    cdef double* step(self, Py_ssize_t age) noexcept nogil
    cdef double* change(self, Py_ssize_t age) noexcept nogil
    cdef double inverse_bend(self, Py_ssize_t age) noexcept nogil
    # Keep the pair just written, if it shows upward curvature.
    cdef void keep(self) noexcept nogil
    # The two halves of the correction, around a solve with the approximate Hessian.
    cdef void before(self, double* x) noexcept nogil
    cdef void after(self, double* x) noexcept nogil


cdef class Descent:
    cdef Arena arena
    cdef Matrix matrix
    cdef Loss loss
    cdef Secants secants
    cdef double* eta
    cdef double* eta_step
    cdef double* trial_eta
    # The loss's gradient in eta, and its value.
    cdef double* residual
    cdef double value, trial_value
    cdef Py_ssize_t iterations, max_iter

    # What a method supplies. excess() is the worst violation over its tolerance; iterate() takes
    # one step and returns the objective's fall as first predicted, or 0 if it found no step.
    cdef double excess(self) noexcept nogil
    cdef double iterate(self) except -1 nogil
    cdef int recover(self, Py_ssize_t failures) except -1 nogil
    # How the penalty changes over t times the step, and its slope in t at the end.
    cdef double penalty_change(self, double t, double* slope) noexcept nogil
    # The largest multiple of the step over which the penalty is smooth.
    cdef double longest(self) noexcept nogil

    cdef int minimise(self, Py_ssize_t max_iter, double separated_below) except -1 nogil
    # Add these coefficients to eta.
    cdef int jump(self, Py_ssize_t count, const int64_t* ids, const double* coef) except -1 nogil
    # Add a multiple of them that lowers the objective, and return it; 0 if there is none.
    cdef double advance(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                        double slope) except -1 nogil
    # The same, for the step that eta_step already holds.
    cdef double follow(self, double slope) except -1 nogil
    cdef int try_length(self, double t, double* change, double* slope) except -1 nogil
    cdef double search_line(self, double first_slope) except -1 nogil


cdef class Walk:
    cdef Descent descent
    cdef Py_ssize_t max_iter
    cdef int64_t* found_ids
    cdef double* found_coef
    cdef Py_ssize_t n_found, room

    # What a penalty supplies. Each solve sets `violation`; record() calls note() for each non-zero.
    cdef double violation
    cdef int solve_null(self, const Point* point) except -1 nogil
    cdef int solve(self, const Point* point) except -1 nogil
    cdef bint selects_more_than(self, Py_ssize_t most) noexcept nogil
    cdef int record(self) except -1 nogil

    cdef int note(self, int64_t variable, double coef) except -1 nogil
    # A zero joins the working set when its gradient reaches this, times its factor.
    cdef double recruiting_level(self, const Point* point) noexcept nogil
