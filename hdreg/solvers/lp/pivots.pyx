"""Dual simplex pivots on the watched part of a programme.

Lambda enters only the rows' bounds, so a basis stays dual feasible whatever lambda is. The rooms
of the ratio test are widened by tiny random amounts, which breaks ties and so prevents cycling.
Nothing else sees that perturbation: answers come from the basis and the true costs.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport cleared, total_size
from hdreg.solvers.lp.basis cimport block_of

# A bound may be missed by this fraction of itself, plus this fraction of the terms behind it.
cdef double SLACK = 1e-11, ROUNDING = 1e-14
# Smaller pivots, relative to the direction's size, count as zero.
cdef double LEAST_PIVOT = 1e-10
cdef double JITTER = 1e-12
# An updated inverse with this relative error is due for rebuilding.
cdef double WORN = 1e-9
# A coefficient this far below the others is the rounding of a zero.
cdef double NEGLIGIBLE = 1e-12

cdef enum:
    # How many of the most violated rows have their edge measured.
    SHORTLIST = 4
    LEAST_UPDATES = 64


cdef void sift_down(Breakpoint* heap, Py_ssize_t count, Py_ssize_t at) noexcept nogil:
    cdef Breakpoint moving = heap[at]
    cdef Py_ssize_t child = 2 * at + 1
    while child < count:
        child += child + 1 < count and heap[child + 1].step < heap[child].step
        if moving.step <= heap[child].step:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = moving


@cython.final
cdef class Pivots:
    def __init__(self, Programme programme):
        cdef Py_ssize_t n = programme.n_variables, most = min(programme.n_rows, n) + 2
        self.programme, self.block, self.arena = programme, block_of(programme), Arena()
        self.basis = Basis(self.block)
        self.x, self.activity = self.arena.doubles(n), self.arena.doubles(programme.n_rows)
        self.up, self.down = self.arena.doubles(n), self.arena.doubles(n)
        self.rates, self.room = self.arena.doubles(n), self.arena.doubles(most)
        self.small, self.spare = self.arena.doubles(most), self.arena.doubles(most)
        self.v.ids, self.v.values = self.arena.integers(most), self.arena.doubles(most)
        self.ray.ids, self.ray.values = self.arena.integers(most), self.arena.doubles(most)
        self.breakpoints = <Breakpoint*> self.arena.take((n + 1) * sizeof(Breakpoint))

    cdef double jitter(self) noexcept nogil:
        self.random_state = self.random_state * 6364136223846793005ULL + 1442695040888963407ULL
        return JITTER * (1 + (self.random_state >> 11) / 9007199254740992.0)

    cdef void move(self, int64_t variable, double value) noexcept nogil:
        cdef double* x = self.x + self.block.variables.ids[variable]
        cdef double fall = x[0] - value
        if fall != 0:
            self.block.add_columns(1, &variable, &fall, self.activity)
            x[0] = value

    cdef double find_misses(self) noexcept nogil:
        """Put in `small` what each tight row lacks of its bound, and return the largest size."""
        cdef Py_ssize_t at, row
        cdef double largest = 0, bound
        self.block.flush(self.activity)
        for at in range(self.basis.size):
            row = self.basis.rows[at]
            bound = self.lam * self.programme.width[self.block.rows.ids[row]]
            self.small[at] = self.basis.row_signs[at] * bound - self.activity[row]
            largest = max(largest, fabs(self.small[at]))
        return largest

    cdef void settle(self) noexcept nogil:
        cdef Py_ssize_t at, _round, k = self.basis.size
        cdef double size, miss, first_miss = self.find_misses()
        cdef double* x
        for _round in range(3):
            self.basis.solve(self.small, self.spare)
            size = self.programme.size
            for at in range(k):
                x = self.x + self.block.variables.ids[self.basis.variables[at]]
                x[0] -= self.spare[at]
                size += fabs(x[0])
            self.block.add_columns(k, self.basis.variables, self.spare, self.activity)
            self.noise = ROUNDING * size
            miss = self.find_misses()
            if miss <= self.noise / 4:
                return
            if not miss <= WORN * first_miss and self.basis.updates:
                self.basis.updates = LEAST_UPDATES + 2 * k
        for at in range(k):
            self.activity[self.basis.rows[at]] += self.small[at]

    cdef void find_multipliers(self) noexcept nogil:
        """Two rounds: the second refines the first against the block."""
        cdef Py_ssize_t at, _round, k = self.basis.size
        cdef int64_t j
        cdef double largest = 0, slope
        self.v.count = k
        cleared(k, self.v.values)
        for _round in range(2):
            for at in range(k):
                j = self.block.variables.ids[self.basis.variables[at]]
                slope = (self.programme.response[j] if self.programme.boxed
                         else self.programme.weight[j] * self.basis.variable_signs[at])
                largest = max(largest, fabs(slope))
                self.small[at], self.v.ids[at] = slope, self.block.rows.ids[self.basis.rows[at]]
            if _round:
                self.block.subtract_slopes(&self.v, self.basis.rows, self.basis.variables,
                                           self.small)
            self.basis.solve_transposed(self.small, self.spare)
            simd.axpy(k, 1, self.spare, self.v.values)
        for at in range(k):
            if self.programme.boxed and fabs(self.v.values[at]) <= NEGLIGIBLE * largest:
                self.v.values[at] = 0

    cdef void open_rooms(self) noexcept nogil:
        """Measure the rooms from the basis. A boxed variable goes to the bound that suits it."""
        cdef Py_ssize_t at
        cdef int64_t j
        cdef double weight, gap, unit, least = self.programme.slope_size
        self.find_multipliers()
        self.block.slopes(&self.v, self.rates)
        for at in range(self.block.variables.count):
            self.up[at] = 0
        for at in range(self.basis.size):
            self.up[self.basis.variables[at]] = self.down[self.basis.variables[at]] = INFINITY
        for at in range(self.block.variables.count):
            if self.up[at] != 0:
                continue
            j = self.block.variables.ids[at]
            weight = self.programme.weight[j]
            if not self.programme.boxed:
                unit = weight or least
                least = min(least, unit)
                self.up[at] = max(weight - self.rates[at], 0.0) + unit * self.jitter()
                self.down[at] = max(weight + self.rates[at], 0.0) + unit * self.jitter()
                continue
            gap = self.rates[at] - self.programme.response[j]
            unit = least + fabs(self.rates[at])
            self.move(at, copysign(weight, gap if fabs(gap) > 100 * JITTER * unit else self.x[j]))
            gap = fabs(gap) + unit * self.jitter()
            self.up[at] = INFINITY if self.x[j] > 0 else gap
            self.down[at] = gap if self.x[j] > 0 else INFINITY
        for at in range(self.basis.size):
            gap = self.v.values[at] * self.basis.row_signs[at]
            self.room[at] = max(gap, 0.0) + least * self.jitter()

    cdef double row_excess(self, Py_ssize_t row) noexcept nogil:
        return fabs(self.activity[row]) - (
            (1 + SLACK) * self.lam * self.programme.width[self.block.rows.ids[row]]
        )

    cdef bint choose_leaving(self) noexcept nogil:
        """Choose by steepest edge among the basic variables and the most violated rows."""
        cdef Py_ssize_t at, row, listed = 0, k = self.basis.size
        cdef Py_ssize_t rows[SHORTLIST + 1]
        cdef double excesses[SHORTLIST + 1]
        cdef double best = 0, excess, edge, x, weight
        cdef int64_t j
        self.row_out = self.variable_out = -1
        for at in range(k):
            j = self.block.variables.ids[self.basis.variables[at]]
            x, weight = self.x[j], self.programme.weight[j]
            if self.programme.boxed:
                excess = fabs(x) - (1 + SLACK) * weight
            else:
                excess = -x * self.basis.variable_signs[at] if weight > 0 else 0
            if excess > 0:
                edge = simd.dot(k, self.basis.inverse.lines[at], self.basis.inverse.lines[at])
                if (excess / self.noise) ** 2 > max(best, 1.0) * edge:
                    best = (excess / self.noise) ** 2 / edge
                    self.variable_out, self.excess, self.side = at, excess, copysign(1, x)
        for row in range(self.block.rows.count):
            excess = self.row_excess(row)
            if excess > self.noise:
                at = listed
                while at and excesses[at - 1] < excess:
                    rows[at], excesses[at] = rows[at - 1], excesses[at - 1]
                    at -= 1
                rows[at], excesses[at] = row, excess
                listed += listed < SHORTLIST
        for at in range(listed):
            row, excess = rows[at], excesses[at]
            if (excess / self.noise) ** 2 <= best:
                break
            self.basis.express_row(row)
            edge = 1 + simd.dot(k, self.basis.across, self.basis.across)
            if (excess / self.noise) ** 2 <= 2 * edge:
                # Rounding in the tight rows explains it.
                self.activity[row] -= copysign(excess, self.activity[row])
            elif (excess / self.noise) ** 2 > best * edge:
                best = (excess / self.noise) ** 2 / edge
                self.row_out, self.variable_out = row, -1
                self.excess, self.side = excess, copysign(1, self.activity[row])
        if best == 0 and listed == SHORTLIST:
            return self.choose_leaving()
        return best > 0

    cdef void find_ray(self) noexcept nogil:
        """The direction of the multipliers that frees what leaves, and the slopes' rates on it."""
        cdef Py_ssize_t at, k = self.basis.size
        cdef const double* direction = self.basis.across
        cdef double sign = -self.side
        self.ray.count = k
        if self.row_out >= 0:
            self.basis.express_row(self.row_out)
            self.ray.ids[k], self.ray.values[k] = self.block.rows.ids[self.row_out], self.side
            self.ray.count += 1
        else:
            direction, sign = self.basis.inverse.lines[self.variable_out], self.side
        for at in range(k):
            self.ray.ids[at] = self.block.rows.ids[self.basis.rows[at]]
            self.ray.values[at] = sign * direction[at]
        self.block.slopes(&self.ray, self.rates)
        self.ray_size = total_size(self.ray.count, self.ray.values)
        self.least_rate = LEAST_PIVOT * self.ray_size

    cdef Py_ssize_t pass_breakpoints(self, double* step) noexcept nogil:
        """The variable that enters within `step`, which it shortens; or -1.

        Boxed variables on the way change bounds for as long as that pays, so that one pivot can
        change the signs of many residuals.
        """
        cdef Breakpoint* heap = self.breakpoints
        cdef Py_ssize_t at, count = 0, entering = -1
        cdef double rate, room, x, limit = step[0], gain = self.excess
        cdef bint boxed = self.programme.boxed
        for at in range(self.block.variables.count):
            rate = fabs(self.rates[at])
            room = self.up[at] if self.rates[at] > 0 else self.down[at]
            if room < limit * rate and rate > self.least_rate:
                if boxed:
                    heap[count].step, heap[count].variable = room / rate, at
                    count += 1
                else:
                    limit, entering = room / rate, at
        for at in range(count // 2 - 1, -1, -1):
            sift_down(heap, count, at)
        while count:
            at = heap[0].variable
            x = self.x[self.block.variables.ids[at]]
            gain -= 2 * fabs(x * self.rates[at])
            if gain <= self.noise * self.ray_size:
                limit, entering = heap[0].step, at
                break
            self.move(at, -x)
            if x > 0:
                self.up[at], self.down[at] = -self.down[at], INFINITY
            else:
                self.up[at], self.down[at] = INFINITY, -self.up[at]
            count -= 1
            heap[0] = heap[count]
            sift_down(heap, count, 0)
        step[0] = limit
        return entering

    cdef int exchange(self) except -1 nogil:
        """One pivot. Returns 0 if nothing stops the ray."""
        cdef Py_ssize_t at, entering, released = -1, k = self.basis.size
        cdef double step = INFINITY, rate, weight
        self.find_ray()
        if self.variable_out >= 0:
            at = self.basis.variables[self.variable_out]
            weight = self.programme.weight[self.block.variables.ids[at]]
            self.move(at, self.side * weight if self.programme.boxed else 0)
            if not self.programme.boxed:
                self.up[at] = 2 * weight if self.side > 0 else 0
                self.down[at] = 2 * weight - self.up[at]
            elif self.side > 0:
                self.down[at] = 0
            else:
                self.up[at] = 0
        for at in range(k):
            rate = -self.ray.values[at] * self.basis.row_signs[at]
            if (rate > self.least_rate and self.room[at] < step * rate
                    and self.programme.width[self.ray.ids[at]] > 0):
                step, released = self.room[at] / rate, at
        entering = self.pass_breakpoints(&step)
        if entering < 0 and released < 0:
            return 0

        for at in range(self.block.variables.count):
            rate = step * self.rates[at]
            self.up[at], self.down[at] = fabs(self.up[at] - rate), fabs(self.down[at] + rate)
        for at in range(k):
            self.room[at] = fabs(
                self.room[at] + step * self.ray.values[at] * self.basis.row_signs[at]
            )
        if entering >= 0:
            self.up[entering] = self.down[entering] = INFINITY
            rate = copysign(1, self.rates[entering])
            if self.row_out >= 0:
                self.basis.grow(self.row_out, self.side, entering, rate)
                self.room[k] = step
            else:
                self.basis.replace_variable(self.variable_out, entering, rate)
        elif self.row_out >= 0:
            self.basis.replace_row(released, self.row_out, self.side)
            self.room[released] = step
        else:
            self.basis.shrink(released, self.variable_out)
            self.room[released] = self.room[k - 1]
        return 1

    cdef int optimise(self, Py_ssize_t limit) except -1 nogil:
        cdef Py_ssize_t first = self.n_pivots
        cdef Py_ssize_t stalled = first + 1000 + 50 * (
            self.block.rows.count + self.block.variables.count
        )
        self.open_rooms()
        while True:
            self.settle()
            if self.basis.updates >= LEAST_UPDATES + 2 * self.basis.size:
                if not self.basis.rebuild():
                    return LOST
                self.open_rooms()
                self.settle()
            if not self.choose_leaving():
                return OPTIMAL
            if self.n_pivots >= min(limit, stalled):
                return OUT_OF_PIVOTS if limit <= stalled else LOST
            poll()
            if not self.exchange():
                if self.row_out < 0 or self.excess > 1000 * self.noise * self.ray_size:
                    return INFEASIBLE
                # The row depends on the tight ones, and only rounding puts it out of bounds.
                self.activity[self.row_out] -= self.side * self.excess
            self.n_pivots += 1
