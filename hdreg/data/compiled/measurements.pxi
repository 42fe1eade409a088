cdef class Measurements:
    """One read of X: each column's centre, mean square and length, and its rounded copy.

    X is a float64 array or Cells. With `index`, the rows are those positions of X, and X is not
    copied.
    """

    cdef readonly object X, center, mean_square, lengths
    cdef object rounded
    cdef const double* data
    cdef const int16_t* shorts
    cdef const int64_t[::1] rows
    cdef bint is_view, is_narrow
    cdef Cells cells
    cdef int8_t* bytes
    cdef Py_ssize_t n, stored_n, p, panel_width, row_step, column_step, padded

    def __init__(self, X, const double[::1] norm_weights, bint centred, bint searched, index=None):
        cdef const double[:, :] view
        cdef int16_t[::1] shorts
        cdef size_t aligned
        self.is_narrow = isinstance(X, Cells)
        if self.is_narrow:
            self.cells, self.stored_n, self.p = X, X.n, X.p
        else:
            if not (X.flags.aligned and (X.flags.f_contiguous or X.flags.c_contiguous)):
                X, index = np.array(X if index is None else X[index], order="F"), None
            view = X
            self.data, self.stored_n, self.p = &view[0, 0], X.shape[0], X.shape[1]
            self.row_step = 1 if X.flags.f_contiguous else self.p
            self.column_step = self.stored_n if X.flags.f_contiguous else 1
        self.X, self.is_view = X, index is not None
        self.rows = np.ascontiguousarray(
            index if self.is_view else np.arange(self.stored_n), np.int64)
        self.n = self.rows.shape[0]
        self.panel_width = WIDE_PANEL if self.n <= MOST_ROUNDED_ROWS else PANEL // 2
        self.padded = (self.n + ROUNDED_BLOCK - 1) // ROUNDED_BLOCK * ROUNDED_BLOCK
        if searched and self.n <= MOST_ROUNDED_ROWS:
            as_bytes = self.is_narrow and self.cells.is_bytes
            size = self.p * self.padded // (2 if as_bytes else 1)
            shorts = self.rounded = np.empty(size + 32, dtype=np.int16)
            aligned = (<size_t> &shorts[0] + 63) & ~(<size_t> 63)
            if as_bytes:
                self.bytes = <int8_t*> aligned
            else:
                self.shorts = <int16_t*> aligned
        self.center, self.mean_square, self.lengths = found = np.zeros((3, self.p))
        in_chunks(partial(self.measure, found, norm_weights, centred), self.p, self.n, WIDE_PANEL)

    def measure(self, double[:, ::1] found, const double[::1] norm_weights, bint centred,
                Py_ssize_t first, Py_ssize_t stop):
        cdef double[:, ::1] panel = self.new_panel()
        cdef Py_ssize_t j, heaviest = np.argmax(norm_weights)
        cdef bint is_even = np.argmin(norm_weights) == heaviest
        cdef const double* x
        cdef double sums[3]
        cdef double moved
        with nogil:
            for j in range(first, stop):
                x = self.read(j, panel)
                if centred:
                    simd.moments(self.n, x, &norm_weights[0], x[heaviest], sums)
                    found[0, j] = x[heaviest] + sums[0]
                # Within two SDs of the centre, moving the sums there costs less than a digit.
                if centred and is_even and sums[0] * sums[0] < 0.8 * sums[1]:
                    moved = found[0, j] - x[heaviest]  # as rounded
                    sums[1] -= moved * (2 * sums[0] - moved)
                    sums[2] = sums[1] * self.n
                else:
                    simd.moments(self.n, x, &norm_weights[0], found[0, j], sums)
                found[1, j], found[2, j] = sums[1], sqrt(sums[2])
                if self.bytes != NULL:
                    self.cells.to_bytes(self.n, x, self.bytes + j * self.padded)
                    memset(self.bytes + j * self.padded + self.n, 0, self.padded - self.n)
                elif self.shorts != NULL:
                    simd.round_to_short(self.n, x, found[0, j],
                                        UNIT / found[2, j] if sums[2] > 0 else 0,
                                        <int16_t*> self.shorts + j * self.padded)

    cdef new_panel(self):
        if self.is_narrow and self.cells.by_row:
            return np.empty((self.panel_width, (self.n + 7) // 8 * 8 | 8))
        if self.is_narrow:
            return np.empty((2, max(self.n, self.stored_n) + 8))
        return np.empty((PANEL if self.row_step > 1 else 1, self.n + 8))

    cdef const double* read(self, Py_ssize_t j, double[:, ::1] panel) except NULL nogil:
        """Column j, in turn from a panel's first. Row-major data is transposed by panels."""
        cdef Py_ssize_t i, k
        cdef const int64_t* rows = &self.rows[0]
        cdef const double* x
        if j % PANEL == 0:
            poll()
        if self.is_narrow:
            return self.read_narrow(j, panel)
        if self.row_step == 1:
            x = self.data + j * self.column_step
            return gather(self.n, rows, x, &panel[0, 0]) if self.is_view else x
        if j % PANEL == 0:
            for i in range(self.n):
                x = self.data + rows[i] * self.row_step + j
                for k in range(min(PANEL, self.p - j)):
                    panel[k, i] = x[k]
        return &panel[j % PANEL, 0]

    cdef const double* read_narrow(self, Py_ssize_t j, double[:, ::1] panel) noexcept nogil:
        cdef Py_ssize_t i, k, top = 0, height, width = min(self.panel_width, self.p - j)
        cdef const int64_t* rows = &self.rows[0]
        cdef double* whole = &panel[0, 0]
        cdef double* gathered = &panel[1, 0]
        cdef double lines[8][WIDE_PANEL]
        if not self.cells.by_row:
            self.cells.column(j, 0, self.stored_n, whole)
            return gather(self.n, rows, whole, gathered) if self.is_view else whole
        while j % self.panel_width == 0 and top < self.n:
            height = min(8, self.n - top)
            for i in range(height):
                self.cells.row(rows[top + i], j, width, lines[i])
            for k in range(width):
                gathered = &panel[k, top]
                for i in range(height):
                    gathered[i] = lines[i][k]
            top += 8
        return &panel[j % self.panel_width, 0]

    def sums_over(self, row_sets, norm_weights):
        """Over each set of rows, the sums of w d, w d^2 and d^2, with d the distance from the
        centre. The shape is (sets, 3, p), and X is read once."""
        cdef const int64_t[::1] rows = np.concatenate([*row_sets, [0]], dtype=np.int64)
        cdef const int64_t[::1] starts = np.cumsum([0, *map(len, row_sets)], dtype=np.int64)
        cdef const double[::1] center = self.center, w = norm_weights[rows]
        cdef double[:, :, ::1] sums = np.empty((self.p, len(row_sets), 3))
        cdef double[:, ::1] panel = self.new_panel()
        cdef double[::1] taken = np.empty(len(rows))
        cdef Py_ssize_t j, k
        with nogil:
            for j in range(self.p):
                gather(rows.shape[0], &rows[0], self.read(j, panel), &taken[0])
                for k in range(sums.shape[1]):
                    simd.moments(starts[k + 1] - starts[k], &taken[starts[k]], &w[starts[k]],
                                 center[j], &sums[j, k, 0])
        return np.asarray(sums).transpose(1, 2, 0)
