from libc.stdint cimport uint8_t


# out[i] = values[the i-th code], by the instruction set `level`.
cdef void unpack(int level, Py_ssize_t n, const uint8_t* codes, const double* values,
                 double* out) noexcept nogil
