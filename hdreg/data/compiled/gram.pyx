"""Adding a block of rows to a Gram matrix, on the fit's threads."""

from libc.stddef cimport ptrdiff_t
from scipy.linalg.cython_blas cimport dgemm, dsyrk

from hdreg.base.compiled.kernels cimport PREFETCH, simd

import numpy as np

cdef enum:
    FEWEST_SPLIT = 64

ctypedef struct Update:
    double* block
    double* gram
    double factor
    int rows, p
    bint by_column


cdef void add_tile(Update* job, int top, int bottom, int left, int right) noexcept nogil:
    cdef int height = bottom - top, width = right - left
    cdef int step = job.rows if job.by_column else 1, lead = job.rows if job.by_column else job.p
    cdef char first = b"T" if job.by_column else b"N", second = b"N" if job.by_column else b"T"
    cdef double* out = job.gram + top + <ptrdiff_t> left * job.p
    cdef double* upper = job.block + <ptrdiff_t> top * step
    cdef double one = 1
    if top == left:
        dsyrk("U", &first, &width, &job.rows, &job.factor, upper, &lead, &one, out, &job.p)
    else:
        dgemm(&first, &second, &height, &width, &job.rows, &job.factor, upper, &lead,
              job.block + <ptrdiff_t> left * step, &lead, &one, out, &job.p)


cdef void add_quarters(void* job, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    """Two triangles and the halves of the square between them, however many threads there are.

    The cuts are at multiples of 16, which suit BLAS's kernels.
    """
    cdef int p = (<Update*> job).p, half = (p + 16) // 32 * 16, cut = (p + half + 16) // 32 * 16
    cdef ptrdiff_t k
    for k in range(first, stop):
        if k < 2:
            add_tile(<Update*> job, half * k, p if k else half, half * k, p if k else half)
        else:
            add_tile(<Update*> job, 0, half, half if k == 2 else cut, cut if k == 2 else p)


def add_products(double[::1, :] gram, double[:, :] block, double factor):
    """Add `factor` times block' block to the upper triangle. The block is contiguous either way."""
    cdef Update job = Update(&block[0, 0], &gram[0, 0], factor, block.shape[0], block.shape[1],
                             block.is_f_contig())
    with nogil:
        if job.p < FEWEST_SPLIT:
            add_tile(&job, 0, job.p, 0, job.p)
        else:
            simd.run_chunks(add_quarters, &job, 4, 1, 0.125 * job.rows * job.p * job.p)


def centre_into(X, const double[::1] origin, out):
    """out = X - origin. Short pieces of columns lie too far apart for the processor to foresee."""
    if X.shape != out.shape or not (X.strides[0] == out.strides[0] == 8 and X.flags.aligned):
        return np.subtract(X, origin, out=out)
    cdef const double[:, :] source = X
    cdef double[:, :] target = out
    cdef Py_ssize_t i, j, n = len(X)
    cdef const double* x
    cdef double* to
    with nogil:
        for j in range(source.shape[1] if n else 0):
            x, to = &source[0, j], &target[0, j]
            for i in range(0, n, 8):
                PREFETCH(<size_t> (x + i) + 2 * source.strides[1])
            for i in range(n):
                to[i] = x[i] - origin[j]
