"""A dense matrix rounded to 16 bits, which a solver reads four times as fast.

Each column keeps about four and a half digits of its largest entry. That serves to find a step,
never to certify one.
"""

cimport cython
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from hdreg.base.compiled.kernels cimport PACKED_RUN, simd
from hdreg.base.compiled.runtime cimport Arena, poll
from hdreg.data.matrix cimport Matrix

cdef enum:
    CHUNK = 240
    VECTORS = 16
    POOL_WORDS = 1 << 20


@cython.final
cdef class PackedColumns:
    """Room for columns of n rows in the packed kernels' layout, which are stored on first use."""

    def __init__(self, Py_ssize_t n, Py_ssize_t p):
        self.arena, self.padded = Arena(), (n + PACKED_RUN - 1) // PACKED_RUN * PACKED_RUN
        self.columns, self.quantum = <const int32_t**> self.arena.integers(p), self.arena.doubles(p)
        self.values = self.arena.doubles(self.padded)

    cdef int store(self, int64_t j) except -1 nogil:
        # An odd number of cache lines a column keeps columns out of each other's cache sets.
        cdef Py_ssize_t words = self.padded // 2 | 16
        if self.left == 0:
            self.left = max(min(POOL_WORDS // words, max(self.count, 64)), 1)
            self.free = <int32_t*> self.arena.take(self.left * words * sizeof(int32_t))
            poll()
        self.columns[j], self.quantum[j] = self.free, simd.pack(self.padded, self.values, self.free)
        self.free, self.left, self.count = self.free + words, self.left - 1, self.count + 1
        return 0


@cython.final
cdef class Rounded(Matrix):
    """The columns of `base`, for all but scans."""

    cdef Matrix base
    cdef PackedColumns packed
    # Vectors, which stay padded with zeros, and then a sum of columns.
    cdef float* floats[VECTORS + 1]
    cdef float* coef
    cdef double* scaled

    def __init__(self, Matrix base):
        self.describe(base.n, base.center, base.scale, base.lengths)
        self.base, self.packed = base, PackedColumns(base.n, base.p)
        cdef Py_ssize_t a, stride = self.packed.padded + 16
        self.floats[0] = <float*> self.arena.doubles((VECTORS + 1) * stride // 2)
        for a in range(VECTORS + 1):
            self.floats[a] = self.floats[0] + a * stride
        self.scaled = <double*> self.arena.take(self.p * sizeof(double))
        self.coef = <float*> self.arena.take(self.p * sizeof(float))

    cdef Py_ssize_t gather(self, Py_ssize_t count, const int64_t* ids,
                           const int32_t** columns) except -1 nogil:
        """Point at up to CHUNK columns, and say how many."""
        cdef Py_ssize_t i
        for i in range(min(count, CHUNK)):
            if self.packed.columns[ids[i]] == NULL:
                self.base.column(ids[i], self.packed.values)
                self.packed.store(ids[i])
            columns[i] = self.packed.columns[ids[i]]
        return min(count, CHUNK)

    cdef int dots(self, Py_ssize_t count, const int64_t* ids, const double* v,
                  double* out) except -1 nogil:
        return self.cross(count, ids, 1, &v, &out)

    cdef int combine(self, Py_ssize_t count, const int64_t* ids, const double* coef,
                     double* out) except -1 nogil:
        cdef const int32_t* columns[CHUNK]
        cdef float* total = self.floats[VECTORS]
        cdef Py_ssize_t i, at = 0
        for i in range(count):
            self.gather(1, ids + i, columns)
            self.scaled[i] = coef[i] * self.packed.quantum[ids[i]]
        cdef double unit = simd.to_floats(count, self.scaled, self.coef)
        memset(total, 0, self.packed.padded * sizeof(float))
        while at < count:
            simd.packed_combine(self.packed.padded, self.gather(count - at, ids + at, columns),
                                columns, self.coef + at, total, NULL)
            at += CHUNK
        for i in range(self.n):
            out[i] += unit * total[i]
        return 0

    cdef int cross(self, Py_ssize_t count, const int64_t* ids, Py_ssize_t n_vectors,
                   const double** vectors, double** out) except -1 nogil:
        cdef const int32_t* columns[CHUNK]
        cdef double* targets[VECTORS]
        cdef double units[VECTORS]
        cdef Py_ssize_t a, i, many, at = 0, few = min(VECTORS, n_vectors)
        for a in range(few):
            units[a] = simd.to_floats(self.n, vectors[a], self.floats[a])
        while at < count:
            poll()
            many = self.gather(count - at, ids + at, columns)
            for a in range(few):
                targets[a] = out[a] + at
            simd.packed_cross(self.packed.padded, few, <const float**> self.floats, many, columns,
                              targets)
            for a in range(few):
                for i in range(many):
                    targets[a][i] *= units[a] * self.packed.quantum[ids[at + i]]
            at += CHUNK
        return few < n_vectors and self.cross(count, ids, n_vectors - few, vectors + few, out + few)
