cdef class Pooled(Matrix):
    """A matrix that works on standardised copies of the columns in use.

    A subclass gives `standardise` and `scan`.
    """

    cdef const double[::1] shift, multiplier
    cdef Arena pool_arena
    cdef double** pooled
    cdef double* pool
    cdef Py_ssize_t stride, pool_left, n_pooled, most_pooled, chunk

    cdef int open_pool(self, Py_ssize_t n, center, scale, lengths) except -1:
        self.describe(n, center, scale, lengths)
        self.shift, self.multiplier = center, (lengths > 0) / scale
        self.stride = (n + 7) // 8 * 8 | 8
        self.most_pooled = max(MOST_POOLED_DOUBLES // self.stride, 2 * CHUNK)
        self.chunk = CHUNK
        self.pooled, self.pool_arena = <double**> self.arena.integers(self.p), Arena()
        return 0

    def limit_pool(self, double n_bytes):
        """Start again sooner than at 1 GiB. A small pool is read in smaller chunks."""
        self.most_pooled = max(min(self.most_pooled, int(n_bytes / 8) // self.stride), 2 * PANEL)
        self.chunk = min(self.most_pooled // (2 * PANEL) * PANEL, <Py_ssize_t> CHUNK)

    def rounded(self):
        return Rounded(self)

    def rest(self):
        """Give back a pool that is not small. It fills again as columns are used."""
        if self.n_pooled * self.stride > POOL_DOUBLES // 8:
            self.empty_pool()

    cdef int empty_pool(self) except -1:
        memset(self.pooled, 0, self.p * sizeof(double*))
        self.pool_arena, self.pool_left, self.n_pooled = Arena(), 0, 0
        return 0

    cdef int standardise(self, int64_t j, double* out) except -1 nogil:
        raise TypeError("Pooled is abstract")

    @cython.final
    cdef inline int make_room(self) except -1 nogil:
        """Columns that are fetched after this, up to a chunk of them, stay valid together."""
        if self.n_pooled + self.chunk > self.most_pooled:
            with gil:
                self.empty_pool()
        return 0

    @cython.final
    cdef inline const double* fetch(self, int64_t j) except NULL nogil:
        if self.pooled[j] == NULL:
            self.add_to_pool(j)
        return self.pooled[j]

    @cython.final
    cdef int add_to_pool(self, int64_t j) except -1 nogil:
        if self.pool_left == 0:
            self.pool_left = min(max(POOL_DOUBLES // self.stride, 1), max(self.n_pooled, 64),
                                 min(self.p, self.most_pooled) - self.n_pooled)
            self.pool = <double*> self.pool_arena.take(
                self.pool_left * self.stride * sizeof(double))
            poll()
        self.standardise(j, self.pool)
        self.pooled[j] = self.pool
        self.pool += self.stride
        self.pool_left -= 1
        self.n_pooled += 1
        return 0

    @cython.final
    cdef Py_ssize_t point_at(self, Py_ssize_t count, const int64_t* ids,
                             const double** columns) except -1 nogil:
        """Point at up to a chunk of columns, and say how many."""
        cdef Py_ssize_t i
        self.make_room()
        for i in range(min(count, self.chunk)):
            columns[i] = self.fetch(ids[i])
        return min(count, self.chunk)

    @cython.final
    cdef double exact_dot(self, int64_t j, const double* v) except? -1 nogil:
        self.make_room()
        return simd.dot(self.n, self.fetch(j), v)

    @cython.final
    cdef int centre_products(self, const double* v, double* out) except -1 nogil:
        """Turn X' v into Z' v."""
        cdef double total = simd.sum(self.n, v), far = 100 / sqrt(self.n)
        cdef Py_ssize_t j
        for j in range(self.p):
            # Centring after the product would cancel digits in a column that lies far from zero.
            if fabs(self.shift[j]) * self.multiplier[j] > far * self.length[j]:
                out[j] = self.exact_dot(j, v)
            else:
                out[j] = (out[j] - self.shift[j] * total) * self.multiplier[j]
        return 0

    cdef int column(self, int64_t j, double* out) except -1 nogil:
        if self.pooled[j] == NULL:
            return self.standardise(j, out)
        memcpy(out, self.pooled[j], self.n * sizeof(double))
        return 0

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef Py_ssize_t at = 0
        while at < count:
            simd.dots(self.n, self.point_at(count - at, ids + at, columns), columns, v, out + at)
            at += self.chunk
        return 0

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef Py_ssize_t at = 0
        while at < count:
            simd.combine(self.n, self.point_at(count - at, ids + at, columns), columns, coef + at,
                         out)
            at += self.chunk
        return 0

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef const double* columns[CHUNK]
        cdef double* targets[2 * PANEL]
        cdef Py_ssize_t first, few, many, a, at = 0
        while at < count:
            many = self.point_at(count - at, ids + at, columns)
            first = 0
            while first < n_vectors:
                poll()
                few = min(2 * PANEL, n_vectors - first)
                for a in range(few):
                    targets[a] = out[first + a] + at
                simd.cross(self.n, few, vectors + first, many, columns, targets)
                first += few
            at += self.chunk
        return 0


@cython.final
cdef class Streamed(Pooled):
    """Any Store, through its `take` and its `scan`."""

    cdef object store

    def __init__(self, store, center, scale, lengths):
        self.store = store
        self.open_pool(store.shape[0], center, scale, lengths)

    cdef int standardise(self, int64_t j, double* out) except -1 nogil:
        with gil:
            values = (self.store.take([j])[:, 0] - self.shift[j]) * self.multiplier[j]
            np.asarray(<double[:self.n]> out)[:] = values
        return 0

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        with gil:
            products = self.store.scan(np.array(<double[:self.n]> <double*> v))
            np.asarray(<double[:self.p]> out)[:] = products
        return self.centre_products(v, out)
