"""Chooses the vector kernels for this processor. HDREG_SIMD names another instruction set."""

from cpython.pythread cimport (
    NOWAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from libc.stdlib cimport calloc, free

import os


cdef extern from "kernel_variants.h":
    const Kernels* kernel_variant(int level)

cdef extern from "threads.h" nogil:
    ctypedef struct Helper:
        PyThread_type_lock start, done
        Task task
    Helper* helpers
    ptrdiff_t n_helpers
    void serve(Helper* helper)
    Kernels with_threads(const Kernels* kernels)

_LEVELS = ("baseline", "avx2", "avx512")
_in_use = None


def available():
    """The instruction sets that can run here, from the plainest to the widest."""
    return [name for level, name in enumerate(_LEVELS) if kernel_variant(level) != NULL]


def in_use():
    """The instruction set that the solvers use."""
    return _in_use


def use(name):
    """Switch every solver to an instruction set. No fit may be running."""
    global simd, _in_use
    if name not in available():
        raise ValueError(f"HDREG_SIMD must be one of {available()} here, not {name!r}.")
    simd = with_threads(kernel_variant(_LEVELS.index(name)))
    _in_use = name


cdef class Helpers:
    """Places for `count` threads that take chunks of another thread's kernels."""

    cdef Helper* places
    cdef Py_ssize_t count

    def __cinit__(self, Py_ssize_t count):
        self.places = <Helper*> calloc(count + 1, sizeof(Helper))
        if self.places == NULL:
            raise MemoryError
        cdef Helper* place
        while self.count < count:
            place, self.count = self.places + self.count, self.count + 1
            place.start, place.done = PyThread_allocate_lock(), PyThread_allocate_lock()
            if place.start == NULL or place.done == NULL:
                raise MemoryError
            PyThread_acquire_lock(place.start, NOWAIT_LOCK)
            PyThread_acquire_lock(place.done, NOWAIT_LOCK)

    def __dealloc__(self):
        for k in range(self.count):
            PyThread_free_lock(self.places[k].start)
            PyThread_free_lock(self.places[k].done)
        free(self.places)

    def serve(self, Py_ssize_t k):
        """Work at place k, until `dismiss`."""
        with nogil:
            serve(self.places + k)

    def engage(self):
        """Share the calling thread's kernels. Every place must be served."""
        global helpers, n_helpers
        helpers, n_helpers = self.places, self.count

    def dismiss(self):
        global n_helpers
        n_helpers = 0
        for k in range(self.count):
            self.places[k].task = NULL
            PyThread_release_lock(self.places[k].start)


def is_shared():
    """Whether the calling thread has helpers."""
    return n_helpers > 0


cdef void call_part(void* job, ptrdiff_t first, ptrdiff_t stop) noexcept nogil:
    with gil:
        function, origin, errors = <tuple> job
        try:
            function(origin + first, origin + stop)
        except BaseException as error:
            errors.append(error)


def in_chunks(function, Py_ssize_t count, Py_ssize_t cells, Py_ssize_t block=1):
    """Call `function(first, stop)` on ranges that cover 0 .. count, on the fit's threads.

    Each item has `cells` cells, and a range starts at a multiple of `block`. Ranges are short
    where there are helpers, since those cannot see Ctrl-C.
    """
    if n_helpers == 0:
        return function(0, count)
    cdef Py_ssize_t size, length = max((1 << 22) // max(cells * block, 1), 1) * block
    length *= n_helpers + 1
    for origin in range(0, count, length):
        job, size = (function, origin, []), min(length, count - origin)
        with nogil:
            simd.run_chunks(call_part, <void*> job, size, block, 0.1 * size * cells)
        if job[2]:
            raise job[2][0]


use(os.environ.get("HDREG_SIMD") or available().pop())
