# A solver's matrix on two-bit columns. Standardising one changes only what its codes stand for.

cdef enum:
    PAIRS = 16  # vectors of two digits each, which fill a PANEL
    SPAN = 256  # columns at once

# The vector level + steps[0] d0 + steps[1] d1 on the rows in view. `totals` are the digits' sums.
ctypedef struct Pair:
    double level
    double steps[2]
    double totals[2]

ctypedef struct Job:
    const TwoBitKernels* kernels
    Py_ssize_t n, count
    const Coded** columns
    const double** vectors
    const Digits* digits
    double** out


cdef void cross_chunk(void* data, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    cdef Job* job = <Job*> data
    cdef double* out[BATCH]
    cdef Py_ssize_t a
    for a in range(job.count):
        out[a] = job.out[a] + first
    job.kernels.cross(job.n, job.count, job.vectors, stop - first, job.columns + first, out)


cdef void combine_chunk(void* data, ptrdiff_t top, ptrdiff_t stop) noexcept nogil:
    cdef Job* job = <Job*> data
    job.kernels.combine(top, stop, job.count, job.columns, job.vectors[0], job.out[0])


cdef void digits_chunk(void* data, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    cdef Job* job = <Job*> data
    cdef Py_ssize_t many = stop - first
    job.kernels.called_sums(job.digits, many, job.columns + first, COPIES,
                            cleared(many * PANEL, job.out[0] + first * PANEL))
    job.kernels.missing_sums(job.digits, many, job.columns + first,
                             cleared(many * PANEL, job.out[1] + first * PANEL))


@cython.final
cdef class TwoBitMatrix(Matrix):
    """The columns `leading`, which are standardised, and then those of the packed `blocks`.

    `rows` are distinct stored rows, or None for all. `tallies` counts each code on them, codes by
    columns.
    """

    cdef const TwoBitKernels* kernels
    cdef tuple arguments
    cdef CodedColumns coded
    cdef const double[:, ::1] leading, tallies
    cdef const int64_t[::1] rows
    cdef const double[::1] multiplier
    # The commonest of the called codes, from which sums are measured so that they do not cancel.
    cdef const int64_t[::1] usual
    cdef Py_ssize_t n_leading, stored_n, stride
    cdef bint is_view, is_rounded
    # Vectors on the stored rows, which stay zero on those that are not in view; and one more.
    cdef double* spread
    cdef double* stored
    cdef double* line
    cdef int8_t* mask
    cdef Digits digits
    # A chunk of packed columns, their places among those that were asked for, and their sums.
    cdef const Coded* picked[SPAN]
    cdef int64_t places[SPAN]
    cdef double* sums

    def __init__(self, leading, blocks, rows, tallies, center, scale, lengths):
        cdef Py_ssize_t i, first = leading.shape[1]
        self.arguments = leading, blocks, rows, tallies, center, scale, lengths
        self.describe(len(leading), center, scale, lengths)
        self.kernels, self.n_leading, self.stored_n = kernels_in_use(), first, blocks[0].n
        self.leading, self.tallies = np.ascontiguousarray(leading.T), tallies
        self.is_view = rows is not None
        self.rows = np.ascontiguousarray(rows if self.is_view else np.arange(self.n), np.int64)
        multiplier = self.multiplier = ((lengths > 0) / scale)[first:]
        values = (code_values(blocks) - center[first:, None]) * multiplier[:, None]
        self.coded = CodedColumns(blocks, self.stored_n, values)
        self.usual = np.array([0, 2, 3], np.int64)[tallies[[0, 2, 3]].argmax(axis=0)]
        self.stride = (self.stored_n + 7) // 8 * 8 | 8
        self.spread = self.arena.doubles(PAIRS * self.stride)
        self.stored, self.line = self.arena.doubles(self.stride), self.arena.doubles(self.n)
        self.sums = self.arena.doubles(2 * SPAN * PANEL)
        self.digits = room_for_digits(self.arena, self.stored_n, PANEL)
        self.mask = <int8_t*> self.arena.doubles(self.digits.stride // 8)
        for i in range(self.n):
            self.mask[PLACE(self.rows[i])] = -1

    def rounded(self):
        """The same matrix, whose `cross` rounds its vectors to two digits."""
        cdef TwoBitMatrix twin = TwoBitMatrix(*self.arguments)
        twin.is_rounded = True
        return twin

    cdef const double* on_stored_rows(self, const double* v, Py_ssize_t a) noexcept nogil:
        cdef double* out = self.spread + a * self.stride
        cdef const int64_t* rows = &self.rows[0]
        cdef Py_ssize_t i
        if not self.is_view:
            return <double*> memcpy(out, v, self.n * sizeof(double))  # which aligns it
        for i in range(self.n):
            out[rows[i]] = v[i]
        return out

    cdef Py_ssize_t pick(self, Py_ssize_t count, const int64_t* ids,
                         Py_ssize_t* at) except -1 nogil:
        """Point at the next packed columns from place `at`, which moves on. Says how many."""
        cdef Py_ssize_t j, many = 0
        poll()
        while at[0] < count and many < SPAN:
            j = (at[0] if ids == NULL else ids[at[0]]) - self.n_leading
            if j >= 0:
                self.picked[many], self.places[many] = self.coded.each[j], at[0]
                many += 1
            at[0] += 1
        return many

    cdef int column(self, int64_t j, double* out) except -1 nogil:
        cdef double* whole = self.stored if self.is_view else out
        if j < self.n_leading:
            memcpy(out, &self.leading[j, 0], self.n * sizeof(double))
            return 0
        cdef const Coded* coded = self.coded.each[j - self.n_leading]
        self.kernels.unpack(self.stored_n, coded.codes, coded.values, whole)
        if self.is_view:
            gather(self.n, &self.rows[0], whole, out)
        return 0

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef double own[SPAN]
        cdef const double* given = own
        cdef double* whole = cleared(self.stored_n, self.stored) if self.is_view else out
        cdef Job job = Job(self.kernels, self.stored_n, 0, &self.picked[0], &given, NULL, &whole)
        cdef Py_ssize_t i, at = 0
        while at < count:
            job.count = self.pick(count, ids, &at)
            gather(job.count, self.places, coef, own)
            simd.run_chunks(combine_chunk, &job, job.n, 32, 0.5 * job.n * job.count)
        for i in range(self.n if self.is_view else 0):
            out[i] += whole[self.rows[i]]
        for i in range(count):
            if ids[i] < self.n_leading:
                simd.axpy(self.n, coef[i], &self.leading[ids[i], 0], out)
        return 0

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        self.leading_cross(count, ids, 1, &v, &out)
        return self.real_cross(count, ids, 1, &v, &out)

    cdef int scan(self, const double* v, double* out) except -1 nogil:
        return self.dots(self.p, NULL, v, out)

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef Py_ssize_t few = min(<Py_ssize_t> PAIRS, n_vectors)
        cdef Pair pairs[PAIRS]
        if few == 0:
            return 0
        self.leading_cross(count, ids, few, vectors, out)
        if self.is_rounded and self.spell_rounded(few, vectors, pairs):
            self.whole_cross(count, ids, few, pairs, out)
        else:
            self.real_cross(count, ids, few, vectors, out)
        return self.cross(count, ids, n_vectors - few, vectors + few, out + few)

    cdef int gram_rows(self, Py_ssize_t size, const int64_t* ids, Py_ssize_t count,
                       const double* weights, double** out) except -1 nogil:
        """Under equal weights, packed columns are digits themselves, and the sums are exact."""
        cdef Pair pairs[PAIRS]
        cdef const int64_t* last = ids + size - count
        cdef const double* line = self.line
        cdef Py_ssize_t a, i, leading = 0
        if count > PAIRS or memcmp(weights, weights + 1, (self.n - 1) * sizeof(double)):
            return False
        for i in range(size):
            if ids[i] < self.n_leading and i >= size - count:
                return False
            leading += ids[i] < self.n_leading
        for a in range(count):
            self.spell_column(last[a] - self.n_leading, weights[0], a, pairs + a)
            if leading:
                self.column(last[a], self.line)
                for i in range(self.n):
                    self.line[i] *= weights[0]
                self.leading_cross(size, ids, 1, &line, out + a)
        self.whole_cross(size, ids, count, pairs, out)
        return True

    cdef void leading_cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t few,
                            const double** vectors, double** out) noexcept nogil:
        cdef Py_ssize_t a, i, j
        for i in range(count):
            j = i if ids == NULL else ids[i]
            for a in range(few if j < self.n_leading else 0):
                out[a][i] = simd.dot(self.n, &self.leading[j, 0], vectors[a])

    cdef int real_cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t few,
                        const double** vectors, double** out) except -1 nogil:
        cdef const double* lines[PAIRS]
        cdef double* sums[PAIRS]
        cdef Job job = Job(self.kernels, self.stored_n, few, &self.picked[0], &lines[0], NULL,
                           &sums[0])
        cdef Py_ssize_t a, b, many, at = 0
        for a in range(few):
            lines[a], sums[a] = self.on_stored_rows(vectors[a], a), self.sums + a * SPAN
        while at < count:
            many = self.pick(count, ids, &at)
            simd.run_chunks(cross_chunk, &job, many, 4, (0.5 + few / 4.0) * job.n * many)
            for a in range(few):
                for b in range(many):
                    out[a][self.places[b]] = sums[a][b]
        return 0

    cdef void spell_column(self, Py_ssize_t j, double factor, Py_ssize_t a,
                           Pair* pair) noexcept nogil:
        """Pair a is `factor` times packed column j: its calls, and marks of the missing ones."""
        cdef const Coded* coded = self.coded.each[j]
        cdef int8_t* lines = self.digits.lines + 2 * a * self.digits.stride
        cdef int8_t[4] marks = [0, 1, 0, 0]
        cdef int8_t calls[4]
        cdef Py_ssize_t code
        pair.level = factor * coded.values[self.usual[j]]
        pair.steps[0] = factor * self.multiplier[j]
        pair.steps[1] = factor * coded.values[MISSING] - pair.level
        pair.totals[0], pair.totals[1] = 0, self.tallies[MISSING, j]
        for code in range(4):
            calls[code] = (COPIES[code] - COPIES[self.usual[j]]) * (code != MISSING)
            pair.totals[0] += calls[code] * self.tallies[code, j]
        self.kernels.spell(self.stored_n, coded.codes, calls, self.mask, lines)
        self.kernels.spell(self.stored_n, coded.codes, marks, self.mask, lines + self.digits.stride)

    cdef bint spell_rounded(self, Py_ssize_t few, const double** vectors,
                            Pair* pairs) noexcept nogil:
        """Round each vector to 16 bits of its largest entry. False if that is not finite."""
        cdef int8_t* lines
        cdef Py_ssize_t a
        cdef double step
        for a in range(few):
            lines = self.digits.lines + 2 * a * self.digits.stride
            step = self.kernels.round_to_pair(self.stored_n, self.on_stored_rows(vectors[a], a),
                                              lines, lines + self.digits.stride, pairs[a].totals)
            if not isfinite(step):
                return False
            pairs[a].level, pairs[a].steps[0], pairs[a].steps[1] = 0, 256 * step, step
        return True

    cdef int whole_cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t few,
                         const Pair* pairs, double** out) except -1 nogil:
        """The products with the vectors that `pairs` make of the digits."""
        cdef double* sums[2]
        cdef Job job = Job(self.kernels, self.stored_n, 0, &self.picked[0], NULL, &self.digits,
                           &sums[0])
        cdef Py_ssize_t a, b, j, k, many, at = 0
        cdef const Coded* coded
        cdef double total, product, called, missing, rest
        sums[0], sums[1], self.digits.count = self.sums, self.sums + SPAN * PANEL, 2 * few
        transpose_digits(&self.digits)
        while at < count:
            many = self.pick(count, ids, &at)
            simd.run_chunks(digits_chunk, &job, many, 4, few / 8.0 * job.n * many)
            for b in range(many):
                j, coded, total = ids[self.places[b]] - self.n_leading, self.picked[b], 0
                for k in range(4):
                    total += coded.values[k] * self.tallies[k, j]
                for a in range(few):
                    product = pairs[a].level * total
                    for k in range(2):
                        called = sums[0][b * PANEL + 2 * a + k]
                        missing = sums[1][b * PANEL + 2 * a + k]
                        rest = pairs[a].totals[k] - missing
                        product += pairs[a].steps[k] * (
                            coded.values[self.usual[j]] * rest + coded.values[MISSING] * missing
                            + self.multiplier[j] * (called - COPIES[self.usual[j]] * rest))
                    out[a][self.places[b]] = product
        return 0
