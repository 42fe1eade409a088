# Recent steps and the changes of gradient that they caused: the L-BFGS correction (Nocedal 1980)
# to a factor that is out of date, or to a diagonal.

cdef enum:
    REMEMBERED = 8


@cython.final
cdef class Secants:
    cdef Arena arena
    cdef Py_ssize_t count, total, size, capacity
    cdef double* pairs
    cdef double inverse_curvature[REMEMBERED]
    cdef double weight[REMEMBERED]

    def __init__(self, Arena arena):
        self.arena = arena

    cdef int forget(self, Py_ssize_t size) except -1 nogil:
        """Start again, with vectors of this length."""
        self.count, self.size = 0, size
        if size > self.capacity or self.pairs == NULL:
            self.capacity = 2 * size + 8
            self.arena.release(self.pairs)
            self.pairs = <double*> self.arena.take(2 * REMEMBERED * self.capacity * sizeof(double))
        return 0

    cdef inline Py_ssize_t slot(self, Py_ssize_t age) noexcept nogil:
        """Age 0 is the pair being written, and 1 the newest one kept."""
        return (self.total - age) % REMEMBERED

    cdef inline double* step(self, Py_ssize_t age) noexcept nogil:
        return self.pairs + 2 * self.slot(age) * self.capacity

    cdef inline double* change(self, Py_ssize_t age) noexcept nogil:
        return self.step(age) + self.capacity

    cdef void keep(self) noexcept nogil:
        """Keep the pair just written, if it shows upward curvature."""
        cdef double curvature = simd.dot(self.size, self.step(0), self.change(0))
        if 1e-290 < curvature < INFINITY:
            self.inverse_curvature[self.slot(0)] = 1 / curvature
            self.total += 1
            self.count = min(self.count + 1, REMEMBERED - 1)
        else:
            self.count = 0

    cdef void before(self, double* x) noexcept nogil:
        """The half of the correction that precedes the approximate solve."""
        cdef Py_ssize_t age
        for age in range(1, self.count + 1):
            self.weight[age] = (self.inverse_curvature[self.slot(age)]
                                * simd.dot(self.size, self.step(age), x))
            simd.axpy(self.size, -self.weight[age], self.change(age), x)

    cdef void after(self, double* x) noexcept nogil:
        cdef Py_ssize_t age
        cdef double back
        for age in range(self.count, 0, -1):
            back = self.inverse_curvature[self.slot(age)] * simd.dot(self.size, self.change(age), x)
            simd.axpy(self.size, self.weight[age] - back, self.step(age), x)
