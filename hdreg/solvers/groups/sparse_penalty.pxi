# The penalty of the sparse group lasso (Simon, Friedman, Hastie and Tibshirani 2013).

cdef class SparseGroupPenalty(GroupPenalty):
    """Of each factor that is not 0, `l1_ratio` goes to the L1 norm and the rest to the length.

    Once the gradient has taken in the L1 norm's subgradient, the group lasso's conditions apply.
    """

    def __init__(self, double l1_ratio):
        self.l1_ratio = l1_ratio

    cdef inline double threshold(self, Py_ssize_t k) noexcept nogil:
        return self.set.point.l1 * min(self.l1_ratio, self.set.factor[self.set.groups[k]])

    cdef double dual_norm(self, Py_ssize_t g, const double* gradient) noexcept nogil:
        """The t with |soft(gradient, fraction t)| = (1 - fraction) t, by Newton from below."""
        cdef Py_ssize_t i, attempt, width = self.set.width(g)
        cdef double fraction = self.l1_ratio / max(self.set.factor[g], self.l1_ratio)
        cdef double excess, total, square, move, t = largest_size(width, gradient)
        for attempt in range(100):
            total = square = 0
            for i in range(width):
                excess = max(fabs(gradient[i]) - fraction * t, 0.0)
                total, square = total + excess, square + excess * excess
            if square == 0:
                break
            move = ((sqrt(square) - (1 - fraction) * t)
                    / (fraction * total / sqrt(square) + (1 - fraction)))
            t += move
            if move <= 1e-15 * t:
                break
        return t

    cdef int assess(self) except -1 nogil:
        cdef Py_ssize_t k, i
        cdef double threshold, b, smooth, side
        for k in range(self.set.count):
            threshold = self.threshold(k)
            for i in range(self.set.at[k], self.set.at[k + 1]):
                b, smooth = self.set.coef[i], self.set.gradient[i]
                smooth = smooth + copysign(threshold, b) if b != 0 else soft(smooth, threshold)
                self.set.smooth[i], side = smooth, b if b != 0 else -smooth
                self.set.floor[i] = -INFINITY if side < 0 or threshold == 0 else 0
                self.set.ceiling[i] = INFINITY if side > 0 or threshold == 0 else 0
        self.assess_at(self.set, self.set.smooth)
        return 0

    cdef double slope_along(self, GroupSet work, const double* step) noexcept nogil:
        cdef Py_ssize_t k, i
        cdef double slope = GroupPenalty.slope_along(self, work, step)
        for k in range(work.count):
            for i in range(work.at[k], work.at[k + 1]):
                if work.coef[i] == 0:
                    slope += ((work.gradient[i] - work.smooth[i]) * step[i]
                              + self.threshold(k) * fabs(step[i]))
        return slope

    cdef double change(self, const double* step, double t, double* slope) except? -1 nogil:
        cdef Py_ssize_t k, i
        cdef double threshold, b, end, rate, change = GroupPenalty.change(self, step, t, slope)
        for k in range(self.set.count):
            threshold = self.threshold(k)
            for i in range(self.set.at[k], self.set.at[k + 1]):
                b, end = self.set.coef[i], self.set.coef[i] + t * step[i]
                rate = threshold * step[i] * copysign(1, end if end != 0 else b)
                change, slope[0] = change + t * rate, slope[0] + rate
                if end < 0 < b or b < 0 < end:
                    change -= 2 * threshold * fabs(b)
        return change

    cdef void project(self, GroupSet work, double* step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(work.size):
            step[i] = min(max(step[i], work.floor[i] - work.coef[i]),
                          work.ceiling[i] - work.coef[i])
        GroupPenalty.project(self, work, step)

    cdef double prox(self, Py_ssize_t k, const double* stiffness, double* x,
                     double radius) noexcept nogil:
        cdef Py_ssize_t i
        cdef double threshold = self.threshold(k)
        for i in range(self.set.at[k + 1] - self.set.at[k]):
            x[i] = soft(x[i], threshold)
        return GroupPenalty.prox(self, k, stiffness, x, radius)
