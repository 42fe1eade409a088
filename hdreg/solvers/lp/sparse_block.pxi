# The block of a quantile programme on a sparse design.

# A design with a smaller fraction of stored entries is not copied.
cdef double SPARSE_BELOW = 0.02


@cython.final
cdef class SparseBasisBlock(BasisBlock):
    """Holds no entries, which centring would make dense. Each product goes to the design."""

    cdef OnDesign design
    # By variable: moves that the activities have yet to see, and room for one vector.
    cdef double* waiting
    cdef double* vector
    cdef bint is_waiting
    # By row.
    cdef int64_t* ids
    cdef double* products

    def __init__(self, OnDesign design):
        super().__init__(design)
        self.design, self.waiting = design, self.arena.doubles(2 * design.n_variables)
        self.vector = self.waiting + design.n_variables
        self.ids = self.arena.integers(design.n_rows)
        self.products = self.arena.doubles(design.n_rows)

    cdef int add_rows(self, Py_ssize_t count, const int64_t* ids) except -1 nogil:
        append(&self.rows, count, ids)
        return 0

    cdef int add_variables(self, Py_ssize_t count, const int64_t* ids) except -1 nogil:
        append(&self.variables, count, ids)
        return 0

    cdef void row(self, Py_ssize_t row, Py_ssize_t count, const int64_t* variables,
                  double* out) noexcept nogil:
        cdef Py_ssize_t at, j = self.rows.ids[row]
        self.design.matrix.column(j, self.vector)
        for at in range(count):
            out[at] = self.vector[self.variables.ids[variables[at]]] * self.design.multiplier[j]

    cdef void column(self, Py_ssize_t variable, Py_ssize_t count, const int64_t* rows,
                     double* out) noexcept nogil:
        cdef Py_ssize_t at
        cleared(self.design.n_variables, self.vector)[self.variables.ids[variable]] = 1
        for at in range(count):
            self.ids[at] = self.rows.ids[rows[at]]
        self.design.matrix.dots(count, self.ids, self.vector, out)
        for at in range(count):
            out[at] *= self.design.multiplier[self.ids[at]]

    cdef void slopes(self, const Entries* v, double* out) noexcept nogil:
        self.design.combine(v, 1, cleared(self.design.n_variables, self.vector))
        gather(self.variables.count, self.variables.ids, self.vector, out)

    cdef void subtract_slopes(self, const Entries* v, const int64_t* rows,
                              const int64_t* variables, double* out) noexcept nogil:
        cdef Py_ssize_t at
        self.design.combine(v, 1, cleared(self.design.n_variables, self.vector))
        for at in range(v.count):
            out[at] -= self.vector[self.variables.ids[variables[at]]]

    cdef void add_columns(self, Py_ssize_t count, const int64_t* variables, const double* coef,
                          double* activity) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(count):
            self.waiting[self.variables.ids[variables[at]]] += coef[at]
            self.is_waiting = True

    cdef void flush(self, double* activity) noexcept nogil:
        cdef Py_ssize_t at
        if not self.is_waiting:
            return
        self.design.matrix.dots(self.rows.count, self.rows.ids, self.waiting, self.products)
        for at in range(self.rows.count):
            activity[at] += self.products[at] * self.design.multiplier[self.rows.ids[at]]
        cleared(self.design.n_variables, self.waiting)
        self.is_waiting = False


cdef BasisBlock block_of(Programme programme):
    cdef OnDesign design = programme if programme.boxed else None
    if design is not None and design.matrix.column_cost < SPARSE_BELOW * design.matrix.n:
        return SparseBasisBlock(design)
    return BasisBlock(programme)
