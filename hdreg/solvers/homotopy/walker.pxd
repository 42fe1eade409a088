from libc.stdint cimport int64_t

from hdreg.solvers.core.cholesky cimport Cholesky
from hdreg.base.compiled.runtime cimport Arena
from hdreg.solvers.homotopy.sources cimport Correlations, Terms


cdef enum Rule:
    LASSO
    LEAST_ANGLE
    STAGEWISE
    INVERSE_SCALE_SPACE


cdef struct State:
    # The largest correlation.
    double bound
    Terms fit
    # For each active term: the sign of its correlation, or 0 if it is unpenalised; the right side
    # of the active system; and that system's solution.
    double* sign
    double* right
    double* solution


cdef class Homotopy:
    cdef Correlations source
    cdef Rule rule
    cdef Cholesky factor
    cdef Arena arena
    cdef State now, saved
    # The coefficients' change as the bound falls by 1.
    cdef double* direction
    cdef double* trial
    cdef unsigned char* is_active
    # A column that could not enter is not tried again until the active set has changed.
    cdef int64_t* refused_at
    cdef int64_t changes
    cdef Py_ssize_t n_free

    # The next event: a column that enters with a sign, or leaves if the sign is 0. With no event
    # the column is -1 and the distance is the bound.
    cdef int64_t event
    cdef double event_sign, distance
    cdef bint due, aimed, verified
    # The active columns fit the response exactly, so none enters. Coefficients that would end
    # below `blur`, in the response's units, count as ending at zero.
    cdef bint exact
    cdef double blur

    # Several events may pass between reviews, so going back needs a copy of the factor.
    cdef bint hasty
    cdef double* saved_factor
    cdef Py_ssize_t saved_room
    # The fraction of its verified value to which the bound may fall unreviewed.
    cdef double leash
    cdef Py_ssize_t unreviewed

    cdef int start(self, Py_ssize_t n_free, const int64_t* free) except -1 nogil
    cdef int aim(self) except -1 nogil
    cdef void find_event(self) noexcept nogil
    cdef int cross(self) except -1 nogil
    cdef double tether(self) noexcept nogil
    cdef int move_to(self, double bound) except -1 nogil
    cdef int verify(self) except -1 nogil
    cdef double violation(self, double bound) noexcept nogil
    cdef double size(self) noexcept nogil

    cdef void find_entry(self, double noise) noexcept nogil
    cdef int append(self, int64_t j, double sign) except -1 nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef Py_ssize_t settle(self) except -1 nogil
    cdef void mark_active(self, bint flag) noexcept nogil
    cdef int save(self) except -1 nogil
    cdef int restore(self) except -1 nogil
