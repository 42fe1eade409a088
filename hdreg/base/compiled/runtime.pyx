"""What a loop without the GIL needs from Python: interrupts, and memory that cannot leak."""

from cpython.buffer cimport PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from libc.string cimport memcpy, memset

import numpy as np

from hdreg.base.parallel import check_cancelled


cdef extern from *:
    """
    #include <time.h>
    #ifdef _MSC_VER
    static __declspec(thread) double last_poll;
    #else
    static _Thread_local double last_poll;
    #endif
    static int poll_is_due(void) {
        struct timespec clock;
        timespec_get(&clock, TIME_UTC);
        double now = clock.tv_sec + 1e-9 * clock.tv_nsec;
        if (now >= last_poll && now < last_poll + 0.05) return 0;
        last_poll = now;
        return 1;
    }
    """
    bint poll_is_due() noexcept nogil


cdef int poll() except -1 nogil:
    if poll_is_due():
        with gil:
            PyErr_CheckSignals()
            check_cancelled()
    return 0


cdef class Arena:
    """Owns work arrays until it dies. NumPy allocates them, so a failure is a MemoryError."""

    def __cinit__(self):
        self.blocks = []

    cdef void* take(self, Py_ssize_t n_bytes) except NULL nogil:
        cdef Py_buffer view
        cdef size_t address
        with gil:
            block = np.empty(n_bytes + 64, dtype=np.uint8)
            PyObject_GetBuffer(block, &view, 0)
            address = (<size_t> view.buf + 63) & ~(<size_t> 63)
            PyBuffer_Release(&view)
            self.blocks.append((address, block))
        return <void*> address

    cdef void release(self, void* memory) noexcept nogil:
        cdef Py_ssize_t at
        with gil:
            for at in range(len(self.blocks)):
                if <size_t> self.blocks[at][0] == <size_t> memory:
                    del self.blocks[at]
                    break

    cdef double* doubles(self, Py_ssize_t count) except NULL nogil:
        return <double*> self.regrow(NULL, 0, count * sizeof(double))

    cdef int64_t* integers(self, Py_ssize_t count) except NULL nogil:
        return <int64_t*> self.regrow(NULL, 0, count * sizeof(int64_t))

    cdef void* regrow(self, void* memory, Py_ssize_t kept, Py_ssize_t n_bytes) except NULL nogil:
        cdef char* grown = <char*> self.take(n_bytes)
        if memory == NULL:
            kept = 0
        else:
            memcpy(grown, memory, kept)
            self.release(memory)
        memset(grown + kept, 0, n_bytes - kept)
        return grown


cdef class Recorder:
    """A sparse matrix that a loop fills, one column after another: the points of a path."""

    def __cinit__(self):
        self.arena = Arena()

    cdef int add(self, int64_t column, int64_t row, double value) except -1 nogil:
        return self.add_many(column, 1, &row, &value)

    cdef int add_many(self, int64_t column, Py_ssize_t count, const int64_t* rows,
                      const double* values) except -1 nogil:
        cdef Py_ssize_t i
        if self.size + count > self.room:
            self.room = 2 * (self.size + count) + 2048
            self.entries = <Entry*> self.arena.regrow(self.entries, self.size * sizeof(Entry),
                                                      self.room * sizeof(Entry))
        for i in range(count):
            self.entries[self.size] = Entry(column, rows[i], values[i])
            self.size += values[i] != 0
        return 0

    def arrays(self, Py_ssize_t n_columns):
        """The values, the rows and the columns' starts, as in a CSC matrix with unsorted rows."""
        cdef double[::1] values = np.empty(self.size)
        cdef int64_t[::1] rows = np.empty(self.size, np.int64)
        cdef int64_t[::1] counts = np.zeros(n_columns + 1, np.int64)
        cdef Py_ssize_t i
        for i in range(self.size):
            values[i], rows[i] = self.entries[i].value, self.entries[i].row
            counts[self.entries[i].column + 1] += 1
        return np.asarray(values), np.asarray(rows), np.cumsum(counts)
