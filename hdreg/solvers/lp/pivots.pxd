from libc.stdint cimport int64_t, uint64_t

from hdreg.base.compiled.runtime cimport Arena
from hdreg.solvers.lp.basis cimport Basis, BasisBlock
from hdreg.solvers.lp.programmes cimport Entries, Programme


cpdef enum Outcome:
    OPTIMAL, INFEASIBLE, OUT_OF_PIVOTS, LOST


cdef struct Breakpoint:
    double step
    Py_ssize_t variable


cdef class Pivots:
    cdef Programme programme
    cdef BasisBlock block
    cdef Basis basis
    cdef Arena arena
    cdef double lam, noise
    cdef readonly Py_ssize_t n_pivots
    # x by variable, and the activities by place in the block.
    cdef double* x
    cdef double* activity
    # The multipliers of the tight rows, and the last direction in which they moved.
    cdef Entries v, ray

    # How far each watched variable's slope may rise and fall, and each multiplier shrink.
    cdef double* up
    cdef double* down
    cdef double* room
    cdef double* rates
    cdef double* small
    cdef double* spare
    cdef Breakpoint* breakpoints
    cdef uint64_t random_state
    # What leaves: a row by its place, or else a basic variable by its position.
    cdef Py_ssize_t row_out, variable_out
    cdef double side, excess, ray_size, least_rate

    cdef double jitter(self) noexcept nogil
    cdef void move(self, int64_t variable, double value) noexcept nogil
    cdef double find_misses(self) noexcept nogil
    # Move the basic variables so that the tight rows hold exactly.
    cdef void settle(self) noexcept nogil
    # Compute v from the basis, with the true costs.
    cdef void find_multipliers(self) noexcept nogil
    cdef void open_rooms(self) noexcept nogil
    cdef double row_excess(self, Py_ssize_t row) noexcept nogil
    cdef bint choose_leaving(self) noexcept nogil
    cdef void find_ray(self) noexcept nogil
    cdef Py_ssize_t pass_breakpoints(self, double* step) noexcept nogil
    cdef int exchange(self) except -1 nogil
    # Pivot until the watched part is optimal at `lam`, or `n_pivots` reaches `limit`.
    cdef int optimise(self, Py_ssize_t limit) except -1 nogil
