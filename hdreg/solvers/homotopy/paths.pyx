"""Walks along a homotopy: from knot to knot, or to given lambdas of the square-root lasso."""

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Recorder, poll
from hdreg.solvers.homotopy.sources cimport Correlations
from hdreg.solvers.homotopy.walker cimport (
    INVERSE_SCALE_SPACE,
    LASSO,
    LEAST_ANGLE,
    STAGEWISE,
    State,
    Homotopy,
)

import numpy as np

cdef enum:
    # Events between reviews, where only some points of a path are wanted.
    STRIDE = 8

cdef enum Ending:
    ARRIVED
    CAPPED
    EXHAUSTED
    INTERPOLATED

RULES = {
    "lasso": LASSO, "lar": LEAST_ANGLE, "forward_stagewise": STAGEWISE, "iss": INVERSE_SCALE_SPACE
}


cdef int start(Homotopy walker, const int64_t[::1] free) except -1 nogil:
    return walker.start(free.shape[0], &free[0] if free.shape[0] else NULL)


cdef int prepare(Homotopy walker) except -1 nogil:
    if not (walker.aimed or walker.due):
        walker.aim()
        walker.find_event()
    return 0


cdef int reach_knot(Homotopy walker) except -1 nogil:
    """Move to the next event or the end. Every line is verified at both ends, and so throughout."""
    while not walker.due and walker.now.bound > 0:
        poll()
        walker.move_to(max(walker.now.bound - walker.distance, walker.tether()))
        walker.verify()
        prepare(walker)
    return 0


def trace_knots(Correlations source, const int64_t[::1] free, str rule, double lowest,
                double fraction, Py_ssize_t max_knots, Py_ssize_t max_support, Py_ssize_t max_iter):
    """The knots of a path, to a limit or to one at most `lowest` or `fraction` of the first.

    Returns CSC arrays with a column a knot: of the bound, violation, residual sum of squares and
    number of events; of the coefficients; and of the next line's active solution. Last is why it
    ended: "complete", "limit" or "max_iter". For "iss" those solutions are the estimates, and only
    the first knot's coefficients are kept.
    """
    cdef Homotopy walker = Homotopy(source, RULES[rule], False)
    cdef State* now = &walker.now
    cdef Recorder knots = Recorder(), values = Recorder(), solutions = Recorder()
    cdef Py_ssize_t events = 0, n_knots = 0
    cdef bint changed = True, by_time = walker.rule == INVERSE_SCALE_SPACE
    with nogil:
        start(walker, free)
        lowest = max(lowest, fraction * now.bound)
        while True:
            while walker.due and events < max_iter:
                poll()
                changed |= walker.cross()
                events += 1
                prepare(walker)
            if now.bound == 0 and by_time and n_knots:
                break
            if changed or now.bound == 0 or walker.due:
                if not by_time or n_knots == 0:
                    values.add_many(n_knots, now.fit.count, now.fit.ids, now.fit.values)
                solutions.add_many(n_knots, now.fit.active, now.fit.ids, now.solution)
                knots.add(n_knots, 0, now.bound)
                knots.add(n_knots, 1, walker.violation(now.bound))
                knots.add(n_knots, 2, source.rss)
                knots.add(n_knots, 3, events)
                changed, events, n_knots = False, 0, n_knots + 1
            if (walker.due or now.bound <= lowest or n_knots >= max_knots
                    or now.fit.active - walker.n_free >= max_support):
                break
            reach_knot(walker)
    ending = "complete" if now.bound == 0 else "max_iter" if walker.due else "limit"
    return knots.arrays(n_knots), values.arrays(n_knots), solutions.arrays(n_knots), ending


@cython.final
cdef class SquareRoot:
    """The square-root lasso, min |y - Z b| + lambda |b|_1, as the lasso with bound lambda |r|.

    On each line of the lasso's path |r|^2 = floor + curvature bound^2, so the bound of a lambda has
    a closed form. If the floor is 0 and the line has no event, the fit interpolates.
    """

    cdef Homotopy walker
    cdef Correlations source
    cdef const int64_t[::1] free
    cdef double floor, curvature
    cdef int64_t measured_at
    cdef Py_ssize_t events

    def __init__(self, Correlations source, free):
        self.walker, self.source, self.free = Homotopy(source, LASSO, True), source, free

    cdef double begin(self) except -1 nogil:
        """Start the path, and return the lambda of its first knot."""
        start(self.walker, self.free)
        self.measure()
        if self.walker.exact:
            self.walker.now.bound, self.walker.due = 0, False
        return self.walker.now.bound / sqrt(self.source.rss) if self.walker.now.bound > 0 else 0

    cdef void measure(self) noexcept nogil:
        """Describe a new line. What is left of a fit that is good to nine digits is not pursued."""
        cdef State* now = &self.walker.now
        cdef double left, small = 1e-9 * self.source.response_length
        self.measured_at = self.walker.changes
        self.floor = self.source.rss_after(&now.fit, self.walker.direction, now.bound)
        self.curvature = simd.dot(now.fit.active, now.sign, now.solution)
        left = sqrt(self.floor)
        self.walker.exact = left <= max(
            self.source.resolution * self.walker.size(),
            min(small, 1e-7 * now.bound * sqrt(self.curvature)),
        ) or (now.fit.active >= self.source.rank and self.source.rank < self.source.p)
        self.walker.blur = self.walker.exact * min(1e4 * left + 0.03 * small, 10 * small)

    cdef double goal(self, double penalty) noexcept nogil:
        """The bound at which this line, extended, solves the problem."""
        cdef double bound = self.walker.now.bound, square = penalty * penalty
        cdef double floor = 0 if self.walker.exact else self.floor
        if square * (floor + self.curvature * bound * bound) >= bound * bound * (1 - 1e-11):
            return bound
        return sqrt(square * floor / (1 - square * self.curvature))

    cdef int descend(self, double penalty, Py_ssize_t max_support,
                     Py_ssize_t max_iter) except -1 nogil:
        """Walk to a verified point, and return an Ending."""
        cdef double goal, stop, tether
        cdef bint full
        cdef Ending ending
        self.events = 0
        while True:
            poll()
            full = (self.walker.event_sign != 0
                    and self.walker.now.fit.active - self.walker.n_free >= max_support)
            if self.walker.due and not full and self.events < max_iter:
                self.walker.cross()
                self.events += 1
                continue
            if not self.walker.aimed:
                self.walker.aim()
                if self.measured_at != self.walker.changes:
                    self.measure()
                if not self.walker.due:
                    self.walker.find_event()
                continue
            goal, tether = self.goal(penalty), self.walker.tether()
            if goal == self.walker.now.bound:
                ending = ARRIVED
            elif self.walker.due:
                ending = CAPPED if full else EXHAUSTED
            else:
                stop = max(goal, self.walker.now.bound - self.walker.distance, tether)
                # A zero residual hides every missed column, so the last line starts verified.
                if stop == 0 and not self.walker.verified:
                    self.walker.verify()
                    continue
                self.walker.move_to(stop)
                if stop > goal:
                    if stop == tether or (
                        self.walker.unreviewed >= STRIDE and not self.source.complete
                    ):
                        self.walker.verify()
                    continue
                ending = ARRIVED
            if self.walker.verify():
                return INTERPOLATED if self.walker.exact and self.walker.now.bound == 0 else ending

    def top(self):
        """The least lambda at which no penalised column is in the model."""
        cdef double top
        with nogil:
            top = self.begin()
        return top

    def direction(self):
        """The active columns, and the direction of the last line walked."""
        cdef State* now = &self.walker.now
        return (
            np.array([now.fit.ids[i] for i in range(now.fit.active)], dtype=np.int64),
            np.array([now.solution[i] for i in range(now.fit.active)], dtype=np.float64),
        )

    def solve(self, const int64_t[::1] targets, const double[::1] lambdas, Py_ssize_t max_support,
              Py_ssize_t max_iter):
        """The paths of some columns on the others; a target of -1 is the source's own response.

        A path stops after the first point at which it interpolates. Returns the coefficients as
        CSC arrays with a column for each target's points, and arrays by target and point: whether
        it was reached without interpolating, the lambda solved, which is larger than the one given
        if the support was full, the certificate, the residual sum of squares and the events.
        """
        cdef double[:, :, ::1] outcomes = np.zeros((5, targets.shape[0], lambdas.shape[0]))
        cdef Recorder values = Recorder()
        cdef State* now = &self.walker.now
        cdef Py_ssize_t at, k, m = lambdas.shape[0]
        cdef double top, sigma, penalty, scale
        cdef int ending
        with nogil:
            for at in range(targets.shape[0]):
                if targets[at] >= 0:
                    self.source.respond_to(targets[at])
                top = self.begin()
                for k in range(m):
                    ending = self.descend(lambdas[k], max_support, max_iter)
                    values.add_many(at * m + k, now.fit.count, now.fit.ids, now.fit.values)
                    sigma = sqrt(self.source.rss)
                    penalty = now.bound / sigma if ending == CAPPED else lambdas[k]
                    scale = sigma * (max(penalty, 1e-4 * top) or 1)
                    outcomes[0, at, k], outcomes[1, at, k] = ending != INTERPOLATED, penalty
                    outcomes[2, at, k] = self.walker.violation(penalty * sigma) / max(scale, 1e-300)
                    outcomes[3, at, k], outcomes[4, at, k] = self.source.rss, self.events
                    if ending == INTERPOLATED:
                        break
        reached, solved, kkt, rss, events = np.asarray(outcomes)
        return values.arrays(kkt.size), reached > 0, solved, kkt, rss, events.astype(np.int64)
