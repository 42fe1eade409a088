"""MCP (Zhang 2010) and SCAD (Fan and Li 2001)."""

from libc.math cimport fabs

from hdreg.solvers.engine.penalty cimport EntrywisePenalty


cdef class FoldedConcave(EntrywisePenalty):
    """The slope starts to fall at `onset` times the level, and is 0 from `gamma` times it."""

    cdef double gamma, onset

    def __init__(self, str name, double gamma):
        self.gamma, self.onset = gamma, {"MCP": 0, "SCAD": 1}[name]

    cdef int concave_part(self, const double* coef, double* value, double* slope) except -1 nogil:
        cdef Py_ssize_t i
        cdef double level, size, lost, gamma = self.gamma, onset = self.onset, ramp = gamma - onset
        for i in range(self.work.size):
            if coef[i] == 0:
                slope[i] = value[i] = 0
                continue
            level, size = self.work.point.l1 * self.work.factor[self.work.ids[i]], fabs(coef[i])
            slope[i] = lost = min(max(size - onset * level, 0.0) / ramp, level)
            value[i] = 0.5 * ramp * lost * lost + level * max(size - gamma * level, 0.0)
        return 0
