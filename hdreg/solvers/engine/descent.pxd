from libc.stdint cimport int64_t

from hdreg.families.loss cimport Loss
from hdreg.data.matrix cimport Matrix
from hdreg.base.compiled.runtime cimport Arena, Recorder
from hdreg.solvers.engine.penalty cimport Penalty, Point, WorkingSet


cdef enum Outcome:
    SOLVED, STALLED, SEPARATED

cdef enum:
    REMEMBERED = 8
    BATCH = 16


cdef class QuasiNewtonPairs:
    cdef Arena arena
    cdef Py_ssize_t count, total, size, capacity
    cdef double* storage
    cdef double inverses[REMEMBERED]
    cdef double weight[REMEMBERED]

    # Start again, with vectors of this length.
    cdef int forget(self, Py_ssize_t size) except -1 nogil
    # Age 0 is the pair being written, and 1 the newest one kept.
    cdef double* step(self, Py_ssize_t age) noexcept nogil
    cdef double* change(self, Py_ssize_t age) noexcept nogil
    cdef double inverse_curvature(self, Py_ssize_t age) noexcept nogil
    # Keep the pair just written, if it shows upward curvature.
    cdef void keep(self) noexcept nogil
    # The two-loop recursion, around a solve with the approximate Hessian.
    cdef void first_loop(self, double* x) noexcept nogil
    cdef void second_loop(self, double* x) noexcept nogil


cdef class Descent:
    cdef Arena arena
    cdef Matrix matrix
    cdef Loss loss
    cdef Penalty penalty
    cdef WorkingSet work
    cdef QuasiNewtonPairs pairs
    # A step by position, and the same as `moves` of the variables that are `moving`.
    cdef double* step
    cdef double* moves
    cdef int64_t* moving
    cdef double* eta
    cdef double* eta_step
    cdef double* trial_eta
    # Room for the Hessian times a batch of columns.
    cdef double* curved[BATCH]
    # The loss's gradient in eta, and its value.
    cdef double* residual
    cdef double value, trial_value
    cdef Py_ssize_t iterations, max_iter
    # Of X, which the classes share.
    cdef Py_ssize_t n_columns

    # Steps read `columns`, which is `matrix` or its `rounded` stand-in. With the latter, eta and
    # the gradient are exact only at the anchor, and `blur` is their likely error in tolerances.
    cdef Matrix rounded, columns
    cdef bint may_round, is_unsettled
    cdef double blur, bias
    cdef double* anchor_coef
    cdef double* anchor_gradient
    cdef double* anchor_eta
    cdef double* anchor_residual

    # What a method supplies. iterate() takes one step and returns the objective's fall as first
    # predicted, or 0 if it found no step.
    cdef int start_point(self) except -1 nogil
    cdef double iterate(self) except -1 nogil
    cdef int recover(self, Py_ssize_t failures) except -1 nogil
    # The largest multiple of the step over which the penalty is smooth.
    cdef double longest(self) noexcept nogil
    # The members' products with v, by position.
    cdef int products(self, Matrix columns, const double* v, double* out) except -1 nogil
    # The step as `moves` of the slopes that are `moving`, and how many those are.
    cdef Py_ssize_t list_moves(self) noexcept nogil

    # Rounded columns if the method expects many steps, and they are worth making.
    cdef int choose_columns(self, bint many_steps) except -1 nogil
    cdef int stop_rounding(self) except -1 nogil
    cdef void drop_anchor(self) noexcept nogil
    # Make eta and the gradient exact.
    cdef int settle(self) except -1 nogil
    # After a step: the gradient, and the penalty's assessment.
    cdef int update_gradient(self) except -1 nogil

    cdef void remember_point(self) noexcept nogil
    # Write the path's last move, and its change of the loss's gradient, as the next pair.
    cdef void write_last_move(self) noexcept nogil
    cdef int minimise(self, Py_ssize_t max_iter, double separated_below) except -1 nogil
    # Add these coefficients to eta.
    cdef int jump(self, Py_ssize_t count, const int64_t* ids, const double* coef) except -1 nogil
    # Add a multiple of the step that lowers the objective, and return it; 0 if there is none.
    cdef double advance(self, double slope) except -1 nogil
    # The same, for the step that eta_step already holds.
    cdef double follow(self, double slope) except -1 nogil
    cdef int try_length(self, double t, double* change, double* slope) except -1 nogil
    cdef double search_line(self, double first_slope) except -1 nogil


cdef class Walk:
    cdef Descent descent
    cdef WorkingSet work
    cdef readonly Penalty penalty
    cdef Py_ssize_t max_iter, classes
    # By variable: its penalty factor. By column: the last count that included it.
    cdef const double[::1] factor
    cdef int64_t* counted
    cdef Recorder recorded
    cdef Py_ssize_t n_counts

    # What a kind of working set supplies. A zero belongs in it while its gradient reaches `level`
    # times its factor. record() adds each variable to `recorded`, in the column `point`.
    cdef int minimise(self) except -1 nogil
    cdef int grow(self, double level) except -1 nogil
    cdef void prune(self, double level) noexcept nogil
    cdef int record(self, Py_ssize_t point) except -1 nogil

    cdef int solve(self, const Point* point) except -1 nogil
    cdef int selects_more_than(self, Py_ssize_t most) except -1 nogil
