# Random variates from a NumPy bit generator, without the GIL.

# The layout of NumPy's public bitgen_t, declared here so that the build needs no NumPy headers.
ctypedef struct Bits:
    void* state
    void* next_uint64
    void* next_uint32
    double (*next_double)(void* state) noexcept nogil


cdef inline double uniform(Bits* bits) noexcept nogil:
    """From 0 up to, but not including, 1."""
    return bits.next_double(bits.state)


cdef inline double exponential(Bits* bits) noexcept nogil:
    return -log(1 - uniform(bits))


cdef inline double normal(Bits* bits) noexcept nogil:
    """Marsaglia's polar method."""
    cdef double a, b, square
    while True:
        a = 2 * uniform(bits) - 1
        b = 2 * uniform(bits) - 1
        square = a * a + b * b
        if 0 < square < 1:
            return a * sqrt(-2 * log(square) / square)


cdef inline double normal_above(Bits* bits, double low) noexcept nogil:
    """A standard normal that is above `low`. In the tail it is Robert's exponential rejection."""
    cdef double x, rate
    while low < 0:
        x = normal(bits)
        if x > low:
            return x
    if not low < 1e8:
        return low
    rate = (low + sqrt(low * low + 4)) / 2
    while True:
        x = low + exponential(bits) / rate
        if 2 * exponential(bits) >= (x - rate) * (x - rate):
            return x


cdef inline double gamma(Bits* bits, double shape) noexcept nogil:
    """Marsaglia and Tsang's method, for a shape of at least 1."""
    cdef double d = shape - 1.0 / 3, x, v
    while True:
        x = normal(bits)
        v = 1 + x / sqrt(9 * d)
        v = v * v * v
        if v > 0 and -exponential(bits) < x * x / 2 + d * (1 - v + log(v)):
            return d * v


cdef inline double inverse_gaussian(Bits* bits, double mean, double shape) noexcept nogil:
    """Michael, Schucany and Haas's method, with the smaller root in a form that cannot cancel."""
    cdef double x = normal(bits)
    cdef double half = mean * x * x / (2 * shape)
    cdef double ratio = 1 + half + sqrt(half * (half + 2))
    return mean / ratio if uniform(bits) * (1 + ratio) <= ratio else mean * ratio
