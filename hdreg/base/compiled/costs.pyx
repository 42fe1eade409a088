"""The model of cost by which the penalised regressions choose their solvers.

The unit is one double read from cache. A product of blocks does eight multiplications in that time.
A working set has k variables and `cells` stored entries, and the linear predictor has n entries.

What can be foreseen is chosen here. How many cheap steps a problem needs cannot, so a solver adds
up their cost, and pays for a factor once they have cost as much as one.
"""


cpdef bint is_sparse(double column_cost, double n) noexcept nogil:
    """Whether columns of this many entries are read more cheaply one entry at a time."""
    return column_cost < 0.2 * n


cdef double read(double cells, bint sparse) noexcept nogil:
    return (3 if sparse else 1) * cells


cdef double step(double reading, double n, double k) noexcept nogil:
    """A move, a line search and a new gradient, which read the columns at the cost `reading`."""
    return reading + 30 * n + 100 * k


cdef double sweep(double cells, double n, double k) noexcept nogil:
    """Coordinate descent on sparse columns, with its extrapolation."""
    return 1.5 * read(cells, True) + 8 * n + 60 * k


cdef double solve(double k) noexcept nogil:
    return k * k


cpdef double factor(double k) noexcept nogil:
    return k * k * (k / 24 + 20)


cdef double refactor(double k) noexcept nogil:
    """A factor for a new ridge, whose Hessian is first recovered from the old factor."""
    return k * k * (k / 12 + 20)


cdef double hessian(double cells, bint sparse, double n, double k) noexcept nogil:
    """Each column is spread over n rows, curved, and multiplied by the earlier ones."""
    return k * read(cells, sparse) / (2 if sparse else 8) + 4 * k * n


cdef double hessian_by_rows(double cells, double n, double k) noexcept nogil:
    """Only entries that share a row are multiplied."""
    return 3 * cells * cells / n + 30 * cells + 4 * k * k


cdef bint row_copy_pays(double stored, double n, double spread) noexcept nogil:
    """Once spreading columns over n rows has cost as much as laying out a sparse X by rows."""
    return 4 * spread * n > 10 * stored


cdef bint rounding_pays(double cells, double k) noexcept nogil:
    """Once the columns have outgrown the cache and the loss's vectors, until a copy is huge."""
    return k >= 50 and 200_000 < cells < 2 ** 27


def gram_pays(double n, double p, double passes):
    """Whether one product of a dense X with itself costs less than `passes` passes over it."""
    return 0 < p <= min(25 * passes, 2500) and n >= max(3 * p, 500)


def row_space_pays(double n, double p, double points):
    """Whether decomposing the rows' products costs less than four passes at each ridge penalty."""
    return p >= 2 * n and n * n * p / 8 + 2 * n ** 3 < 4 * n * p * (points + 6)
