"""The Linearized Bregman iteration on a working set, for any loss and any groups.

One step is z -= alpha grad, theta = kappa shrink(z); unpenalised parameters take a plain step.
"""

cimport cython
from libc.math cimport copysign, fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport Recorder, poll
from hdreg.base.compiled.vectors cimport cleared

import numpy as np

# A step swings if the loss climbs at its end about as steeply as it fell at its start.
cdef double SWING = 0.999
# A swing is one strike and a rise several. Strikes fade, but a swing every third step adds up.
cdef double STRIKES_A_RISE = 4, MOST_STRIKES = 12, FADING = 0.98
# A step whose gain is this small a part of all gains is rounding, and so is such a rise.
cdef double NEGLIGIBLE_GAIN = 1e-14, NEGLIGIBLE_RISE = 1e-11
cdef double WORK_A_REPORT = 1e8, STEP_OVERHEAD = 2000


cdef class Gradient:
    """The gradient of a loss in the parameters of a working set, with all others at zero."""

    def __cinit__(self):
        self.arena = Arena()

    cdef int make_state(self, Py_ssize_t state_size) except -1:
        self.state_size, self.state = state_size, self.arena.doubles(state_size)
        self.first, self.deviation = self.arena.doubles(state_size), self.arena.doubles(state_size)
        return 0

    cdef int evaluate(self, const double* theta, double* out) except -1 nogil:
        raise TypeError("Gradient is abstract")

    cdef double value(self, const double* theta, const double* slope) noexcept nogil:
        return 0

    cdef double drift(self) noexcept nogil:
        return 0

    cdef void integrate(self, double time) noexcept nogil:
        cdef const double* state = self.state
        cdef const double* first = self.first
        cdef double* deviation = self.deviation
        cdef Py_ssize_t i
        for i in range(self.state_size):
            deviation[i] += time * (state[i] - first[i])

    def states(self, double elapsed):
        """Two rows: the state's integral over the `elapsed` time, and the state now."""
        cdef double[:, ::1] out = np.empty((2, self.state_size))
        cdef Py_ssize_t i
        for i in range(self.state_size):
            out[0, i], out[1, i] = self.deviation[i] + elapsed * self.first[i], self.state[i]
        return np.asarray(out)


@cython.final
cdef class Watch:
    """Tells a diverging run from a sound one.

    The loss is convex, so it has fallen if it still falls at a step's end. Only after other steps
    is its value needed.
    """

    cdef double null_loss, last_loss, gains, strikes
    cdef Py_ssize_t swings_in_a_row, since_rise
    cdef bint failed

    cdef void start(self, double null_loss) noexcept nogil:
        self.null_loss = self.last_loss = null_loss
        self.since_rise = 2

    cdef void judge(self, double fall, double climb, Gradient gradient, const double* theta,
                    const double* slope) noexcept nogil:
        """Take in how steeply the loss fell at a step's start, and climbed at its end."""
        cdef double loss, rounding = NEGLIGIBLE_RISE * fabs(self.null_loss)
        self.gains += fall
        self.strikes *= FADING
        self.since_rise += 1
        self.failed = not isfinite(fall + climb)
        if not (climb > 0 and fall > NEGLIGIBLE_GAIN * self.gains):
            self.swings_in_a_row = 0
            return
        self.swings_in_a_row = self.swings_in_a_row + 1 if climb > SWING * fall else 0
        loss = gradient.value(theta, slope)
        if loss > self.last_loss + rounding:
            self.strikes, self.since_rise = self.strikes + STRIKES_A_RISE, 0
        elif self.swings_in_a_row:
            self.strikes += 1
        self.last_loss = loss
        self.failed |= self.strikes > MOST_STRIKES or not loss <= self.null_loss + rounding

    cdef bint ends_badly(self) noexcept nogil:
        return self.since_rise < 2 or self.swings_in_a_row >= 3


@cython.final
cdef class Iteration:
    """One run, taken in stretches that each have their own working set.

    `positions` are the rising times to record, counted in steps from the first entry.
    `free_steps` are the step sizes of the unpenalised parameters. `report` is told now and then
    how many more steps are done.
    """

    cdef readonly Py_ssize_t step
    cdef double kappa, alpha
    cdef const double[::1] positions, free_steps
    cdef object report
    cdef Py_ssize_t reported
    cdef double unreported_work

    cdef Gradient gradient
    cdef Py_ssize_t n_entries, n_groups
    cdef const int64_t[::1] ids, starts
    cdef double[::1] z
    cdef double[:, ::1] work

    cdef Watch watch
    cdef bint watched

    cdef Recorder kept
    cdef Py_ssize_t point

    def __init__(self, double kappa, double alpha, positions, free_steps, bint watched, report):
        self.kappa, self.alpha, self.watched, self.report = kappa, alpha, watched, report
        self.positions, self.free_steps, self.watch = positions, free_steps, Watch()
        self.kept = Recorder()

    @property
    def diverged(self):
        """Whether the loss has left the reals, passed the null model's, or rises and swings."""
        is_over = self.point == self.positions.shape[0]
        return self.watch.failed or (is_over and self.watch.ends_badly())

    def run(self, Gradient gradient, z, ids, starts, Py_ssize_t stop, double most_drift):
        """Step until step `stop`, until the drift would pass `most_drift`, or until divergence.

        `z` holds the entries and then the unpenalised parameters, and is updated in place. `ids`
        name them in the record. Group g is `starts[g]:starts[g + 1]`; None means single entries.
        """
        if not len(z) == len(ids) == gradient.size:
            raise ValueError("z and ids must have the gradient's size")
        self.gradient, self.z, self.ids, self.starts = gradient, z, ids, starts
        self.n_entries = gradient.size - self.free_steps.shape[0]
        self.n_groups = -1 if starts is None else len(starts) - 1
        self.work = np.zeros((5, gradient.size + 1))
        with nogil:
            self.iterate(stop, most_drift)
        self.gradient = None

    def recorded(self):
        """The non-zero parameters at each position, as the three arrays of a CSC matrix."""
        return self.kept.arrays(len(self.positions))

    cdef int iterate(self, Py_ssize_t stop, double most_drift) except -1 nogil:
        cdef double* z = &self.z[0]
        cdef double* theta = &self.work[0, 0]
        cdef double* slope = &self.work[1, 0]
        cdef double* change = &self.work[2, 0]
        cdef Py_ssize_t i, size = self.gradient.size
        cdef double fall, value
        self.shrink(z, theta)
        if self.step == 0:
            cleared(self.n_entries, theta)
        while self.is_due(0):
            self.record(theta)
        self.gradient.evaluate(theta, slope)
        memcpy(self.gradient.first, self.gradient.state, self.gradient.state_size * sizeof(double))
        if self.step == 0:
            self.watch.start(self.gradient.value(theta, slope))
        while self.step < stop and not self.watch.failed:
            if isfinite(most_drift):
                self.gradient.integrate(self.alpha)
                if self.gradient.drift() > most_drift:
                    self.gradient.integrate(-self.alpha)
                    break
            while self.is_due(self.step + 1):
                self.move(slope, self.positions[self.point] - self.step, &self.work[3, 0])
                self.shrink(&self.work[3, 0], &self.work[4, 0])
                self.record(&self.work[4, 0])
            self.move(slope, 1, z)
            self.shrink(z, change)
            for i in range(size):
                value = change[i]
                change[i], theta[i] = value - theta[i], value
            fall = -simd.dot(size, slope, change)
            self.gradient.evaluate(theta, slope)
            if self.watched:
                self.watch.judge(fall, simd.dot(size, slope, change), self.gradient, theta, slope)
            self.count_step()
        return 0

    cdef inline bint is_due(self, Py_ssize_t step) noexcept nogil:
        return self.point < self.positions.shape[0] and self.positions[self.point] <= step

    cdef void move(self, const double* slope, double fraction, double* out) noexcept nogil:
        """z after a fraction of one step."""
        cdef const double* z = &self.z[0]
        cdef double time = fraction * self.alpha
        cdef Py_ssize_t i
        for i in range(self.n_entries):
            out[i] = z[i] - time * slope[i]
        for i in range(self.n_entries, self.gradient.size):
            out[i] = z[i] - fraction * self.free_steps[i - self.n_entries] * slope[i]

    cdef void shrink(self, const double* z, double* theta) noexcept nogil:
        cdef double kappa = self.kappa, excess, square, factor
        cdef Py_ssize_t group, i
        if self.n_groups < 0:
            for i in range(self.n_entries):
                excess = fabs(z[i]) - 1
                theta[i] = copysign(0.5 * kappa * (excess + fabs(excess)), z[i])
        for group in range(self.n_groups):
            square = 0
            for i in range(self.starts[group], self.starts[group + 1]):
                square += z[i] * z[i]
            factor = 0 if square <= 1 else kappa * (1 - 1 / sqrt(square))
            for i in range(self.starts[group], self.starts[group + 1]):
                theta[i] = factor * z[i]
        for i in range(self.n_entries, self.gradient.size):
            theta[i] = z[i]

    cdef int record(self, const double* theta) except -1 nogil:
        self.kept.add_many(self.point, self.gradient.size, &self.ids[0], theta)
        self.point += 1
        return poll()

    cdef int count_step(self) except -1 nogil:
        self.step += 1
        self.unreported_work += self.gradient.cost + STEP_OVERHEAD
        if self.unreported_work > WORK_A_REPORT or self.point == self.positions.shape[0]:
            with gil:
                self.report(self.step - self.reported)
            self.reported, self.unreported_work = self.step, 0
        return poll()
