from hdreg.base.compiled.runtime cimport Arena


cdef class Cholesky:
    # H = L L'. Row i of L is rows[i][0 .. i]. Setting size to less keeps the leading block.
    cdef Py_ssize_t size
    cdef double** rows

    cdef Arena arena
    cdef Py_ssize_t capacity
    # Blocks of rows. They are regrown one by one, so the factor is never held twice.
    cdef double** slabs
    cdef double* inverse
    cdef double* rotations
    cdef Py_ssize_t* origin
    cdef Py_ssize_t staged_from

    # Make room for this many rows. It moves `rows`.
    cdef int reserve(self, Py_ssize_t capacity) except -1 nogil

    # Add one variable, given its products with the present ones and with itself. Returns 0, and
    # changes nothing, if its squared pivot is at most `tolerance` times `diagonal`.
    cdef int append(self, const double* products, double diagonal,
                    double tolerance) except -1 nogil

    # Adding several at once reads L once. After reserve(size + count), write each candidate's
    # products with all before it and with itself in rows[at][0 .. at], for `at` from `size` on.
    # Call stage(count). Then, for each `at` in order, complete(at) finishes rows[at][0 .. size)
    # and returns the squared pivot; accept(at, pivot) keeps the candidate.
    cdef void stage(self, Py_ssize_t count) noexcept nogil
    cdef double complete(self, Py_ssize_t at) noexcept nogil
    cdef void accept(self, Py_ssize_t at, double squared_pivot) noexcept nogil

    # Delete a variable; later ones move up.
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    # Factor H + diag(shift) instead. Returns 0 if that is not safely positive definite, and the
    # factor is then empty.
    cdef int shift_diagonal(self, const double* shift) except -1 nogil

    # In place: L^-1 x, L'^-1 x and H^-1 x.
    cdef void forward(self, double* x) noexcept nogil
    cdef void backward(self, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil

    cdef int regrow_slab(self, Py_ssize_t first, Py_ssize_t capacity) except -1 nogil
    cdef void forward_many(self, Py_ssize_t count, double** vectors) noexcept nogil
    cdef void multiply_out(self) noexcept nogil
