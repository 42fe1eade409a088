"""Gradients of composite likelihoods on a working set of entries of a symmetric matrix.

Both classes read the working set by rows of that matrix: row a has the terms
`starts[a]:starts[a + 1]`, and a term has a column and the position of its parameter. A row's first
term is its unpenalised parameter. Every other parameter is a term of two rows.
"""

cimport cython
from libc.math cimport NAN, log, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from hdreg.solvers.bregman.iteration cimport Gradient
from hdreg.base.compiled.kernels cimport simd
from hdreg.base.compiled.runtime cimport poll
from hdreg.base.compiled.vectors cimport cleared, gather, multiply

import numpy as np

cdef enum:
    # Reading scattered entries costs about this many times as much as reading a whole row's.
    SCATTER_COST = 8
    # A chance costs about this many multiplications.
    EXP_COST = 30
    # The most keys in one pass of merging rows, unless two for each row are more.
    KEYS = 1 << 14
    # A node's merged columns may take the memory of this many whole ones for each of its classes.
    MERGED_COLUMNS = 16


@cython.final
cdef class GaussianNodes(Gradient):
    """The state is each term's b = theta / diagonal, and then its entry of S b."""

    cdef const double[:, ::1] S
    cdef const int64_t[::1] starts, columns, parameters
    cdef const double** rows
    cdef double* values
    cdef double* sums
    cdef Py_ssize_t n_terms

    def __init__(self, S, starts, columns, parameters, Py_ssize_t size):
        self.S, self.starts, self.columns, self.parameters = S, starts, columns, parameters
        self.size, self.n_terms = size, len(columns)
        counts = np.diff(starts)
        self.cost = (counts * np.minimum(SCATTER_COST * counts, len(S)) + 200).sum()
        self.rows = <const double**> self.arena.integers(len(S))
        self.values, self.sums = self.arena.doubles(len(S)), self.arena.doubles(len(S))
        self.make_state(2 * self.n_terms)

    cdef int evaluate(self, const double* theta, double* out) except -1 nogil:
        cdef Py_ssize_t node, i, start, count
        cdef double inverse, diagonal
        cdef double* b
        cdef double* product
        cleared(self.size, out)
        for node in range(self.S.shape[0]):
            start, count = self.starts[node], self.starts[node + 1] - self.starts[node]
            b, product = self.state + start, self.state + self.n_terms + start
            diagonal = theta[self.parameters[start]]
            inverse = 1 / diagonal if diagonal > 0 else NAN
            for i in range(count):
                b[i] = theta[self.parameters[start + i]] * inverse
            self.product(count, &self.columns[start], b, product)
            for i in range(1, count):
                out[self.parameters[start + i]] += product[i]
            out[self.parameters[start]] = product[0] - 0.5 * (simd.dot(count, b, product) + inverse)
        return 0

    cdef int product(self, Py_ssize_t count, const int64_t* columns, const double* b,
                     double* out) except -1 nogil:
        """out = S[columns, columns] b"""
        cdef Py_ssize_t i, k, active = 0, d = self.S.shape[0]
        cdef double total
        for i in range(count):
            if b[i] != 0:
                self.rows[active], self.values[active] = &self.S[columns[i], 0], b[i]
                active += 1
        if SCATTER_COST * count < d or d < 16:
            for i in range(count):
                total = 0
                for k in range(active):
                    total += self.values[k] * self.rows[k][columns[i]]
                out[i] = total
        else:
            simd.combine(d, active, self.rows, self.values, cleared(d, self.sums))
            gather(count, columns, self.sums, out)
        return poll() if active * count > 1000 else 0

    cdef double value(self, const double* theta, const double* slope) noexcept nogil:
        cdef Py_ssize_t node, start
        cdef double diagonal, total = 0
        for node in range(self.S.shape[0]):
            start = self.starts[node]
            diagonal = theta[self.parameters[start]]
            total += diagonal * simd.dot(self.starts[node + 1] - start, self.state + start,
                                         self.state + self.n_terms + start)
            total -= log(diagonal * self.S[node, node])
        return total / 2

    cdef double drift(self) noexcept nogil:
        # The largest over nodes of u' S u / S[node, node], with u the deviation of b.
        cdef Py_ssize_t node, start
        cdef double square, largest = 0
        for node in range(self.S.shape[0]):
            start = self.starts[node]
            square = simd.dot(self.starts[node + 1] - start, self.deviation + start,
                              self.deviation + self.n_terms + start)
            largest = max(largest, square / self.S[node, node])
        return sqrt(largest)


cdef struct Node:
    # The node's rows of the parameter matrix: one for Ising, one a level for Potts.
    Py_ssize_t first, classes
    # Rows of data that agree in all of the node's terms are one pattern.
    Py_ssize_t n_patterns
    const double* weights
    # NULL if the rows are not merged.
    int32_t* pattern_of_row
    # Its chances are `classes` vectors of the state, `stride` apart.
    Py_ssize_t place, stride


@cython.final
cdef class DiscreteNodes(Gradient):
    """A logistic regression for each node. The state is each class's chance in each pattern.

    `features` has a row for each row of the parameter matrix: 1 where `bits` is set, else `low`.
    `observed` is the part of the gradient that does not depend on the parameters.
    """

    cdef const double[:, ::1] features
    cdef const uint8_t[:, ::1] bits
    cdef double low
    cdef const double[::1] norm_weights, observed
    cdef const int64_t[::1] starts, columns, parameters
    cdef Node* nodes
    cdef Py_ssize_t n, n_nodes
    cdef int64_t* node_of_class
    cdef const double** term_values
    cdef const double** active
    cdef double* values
    cdef double* work
    cdef double* total

    def __init__(self, features, bits, low, norm_weights, const int64_t[::1] node_starts, starts,
                 columns, parameters, observed):
        self.features, self.bits = features, bits
        self.norm_weights, self.observed = norm_weights, observed
        self.starts, self.columns, self.parameters, self.low = starts, columns, parameters, low
        self.size, self.n, self.n_nodes = len(observed), len(norm_weights), len(node_starts) - 1
        self.nodes = <Node*> self.arena.regrow(NULL, 0, self.n_nodes * sizeof(Node))
        self.node_of_class = self.arena.integers(len(features))
        self.term_values = <const double**> self.arena.integers(len(columns))
        self.active = <const double**> self.arena.integers(len(features))
        self.values = self.arena.doubles(len(features))
        self.work, self.total = self.arena.doubles(self.n), self.arena.doubles(self.n)
        cdef Merger merger = Merger(bits)
        cdef Node* node
        cdef Py_ssize_t j, a, terms, place = 0
        with nogil:
            for j in range(self.n_nodes):
                poll()
                node = self.nodes + j
                node.first, node.classes = node_starts[j], node_starts[j + 1] - node_starts[j]
                self.prepare(node, merger)
                node.place, node.stride = place, (node.n_patterns + 7) // 8 * 8
                place += node.classes * node.stride
                for a in range(node.first, node.first + node.classes):
                    self.node_of_class[a] = j
                    terms = self.starts[a + 1] - self.starts[a]
                    self.cost += (node.stride + 32) * (2 * terms + EXP_COST)
        self.make_state(place)

    cdef int prepare(self, Node* node, Merger merger) except -1 nogil:
        """Point the node's terms at their values: on merged rows if that pays, else on all."""
        cdef Py_ssize_t a, term, i, k
        merger.forget()
        for a in range(node.first, node.first + node.classes):
            for term in range(self.starts[a] + 1, self.starts[a + 1]):
                merger.want(self.columns[term])
                self.term_values[term] = &self.features[self.columns[term], 0]
        node.n_patterns, node.weights = self.n, &self.norm_weights[0]
        cdef Py_ssize_t count = merger.merge(
            min(self.n // 2, MERGED_COLUMNS * node.classes * self.n // (merger.n_wanted + 1))
        )
        if count < 0:
            return 0
        cdef Py_ssize_t stride = (count + 7) // 8 * 8, n_doubles = (merger.n_wanted + 1) * stride
        cdef double* weights = self.arena.doubles(n_doubles + self.n // 2 + 1)
        cdef double* merged = weights + stride
        cdef double[2] levels = [self.low, 1]  # read through the bits, which stay in the cache
        node.n_patterns, node.weights = count, weights
        node.pattern_of_row = <int32_t*> (weights + n_doubles)
        memcpy(node.pattern_of_row, &merger.pattern[0], self.n * sizeof(int32_t))
        for i in range(self.n):
            weights[node.pattern_of_row[i]] += self.norm_weights[i]
        for k in range(merger.n_wanted):
            for i in range(count):
                merged[k * stride + i] = levels[self.bits[merger.wanted[k], merger.example[i]]]
        for a in range(node.first, node.first + node.classes):
            for term in range(self.starts[a] + 1, self.starts[a + 1]):
                self.term_values[term] = merged + merger.place[self.columns[term]] * stride
        return 0

    cdef int evaluate(self, const double* theta, double* out) except -1 nogil:
        cdef Py_ssize_t i, j, k
        cdef Node* node
        for i in range(self.size):
            out[i] = -self.observed[i]
        for j in range(self.n_nodes):
            node = self.nodes + j
            if node.n_patterns > 2000:
                poll()
            if node.classes == 1:
                self.predict(node, 0, theta, -1)
                logistic(node.n_patterns, self.state + node.place)
            else:
                for k in range(node.classes):
                    self.predict(node, k, theta, 1)
                softmax(node.n_patterns, node.classes, node.stride, self.state + node.place,
                        self.total)
            for k in range(node.classes):
                self.add_expected(node, k, out)
        return 0

    cdef void predict(self, Node* node, Py_ssize_t k, const double* theta,
                      double sign) noexcept nogil:
        """Put `sign` times the linear predictor of class k in the state."""
        cdef Py_ssize_t i, term, count = 0, start = self.starts[node.first + k]
        cdef double* eta = self.state + node.place + k * node.stride
        cdef double intercept = sign * theta[self.parameters[start]]
        for term in range(start + 1, self.starts[node.first + k + 1]):
            self.active[count] = self.term_values[term]
            self.values[count] = sign * theta[self.parameters[term]]
            count += self.values[count] != 0
        for i in range(node.n_patterns):
            eta[i] = intercept
        simd.combine(node.n_patterns, count, self.active, self.values, eta)

    cdef void add_expected(self, Node* node, Py_ssize_t k, double* out) noexcept nogil:
        cdef Py_ssize_t i, start = self.starts[node.first + k]
        cdef Py_ssize_t count = self.starts[node.first + k + 1] - start - 1
        cdef const double* chance = self.state + node.place + k * node.stride
        cdef const double* weighted = multiply(node.n_patterns, node.weights, chance, self.work)
        out[self.parameters[start]] += simd.sum(node.n_patterns, weighted)
        simd.dots(node.n_patterns, count, self.term_values + start + 1, weighted, self.values)
        for i in range(count):
            out[self.parameters[start + 1 + i]] += self.values[i]

    cdef double value(self, const double* theta, const double* slope) noexcept nogil:
        # In an exponential family the loss is theta . gradient plus the entropy.
        cdef double total = simd.dot(self.size, theta, slope)
        cdef Py_ssize_t j, k
        cdef Node* node
        for j in range(self.n_nodes):
            node = self.nodes + j
            for k in range(node.classes):
                total += self.entropy(node, self.state + node.place + k * node.stride, False)
            if node.classes == 1:
                total += self.entropy(node, self.state + node.place, True)
        return total

    cdef double entropy(self, Node* node, const double* chance, bint of_rest) noexcept nogil:
        """The weighted sum of -p log p, with p the chance or one minus it."""
        cdef Py_ssize_t i
        for i in range(node.n_patterns):
            self.work[i] = (1 - chance[i] if of_rest else chance[i]) + 1e-300
        simd.log(node.n_patterns, self.work, self.total)
        multiply(node.n_patterns, self.work, node.weights, self.work)
        return -simd.dot(node.n_patterns, self.work, self.total)

    cdef double drift(self) noexcept nogil:
        # The largest over nodes of the deviation's weighted square, summed over classes.
        cdef Py_ssize_t j, k
        cdef double square, largest = 0
        cdef double sums[3]
        cdef Node* node
        for j in range(self.n_nodes):
            node, square = self.nodes + j, 0
            for k in range(node.classes):
                simd.moments(node.n_patterns, self.deviation + node.place + k * node.stride,
                             node.weights, 0, sums)
                square += sums[1]
            largest = max(largest, square)
        return sqrt(largest)

    def by_row(self, const double[::1] state, Py_ssize_t first, double[:, ::1] out):
        """Fill `out` with a state's weighted value in each row, for the classes from `first`."""
        cdef const double* values
        cdef const double* norm_weights = &self.norm_weights[0]
        cdef Node* node
        cdef Py_ssize_t a, i
        with nogil:
            for a in range(out.shape[0]):
                node = self.nodes + self.node_of_class[first + a]
                values = &state[node.place + (first + a - node.first) * node.stride]
                if node.pattern_of_row == NULL:
                    multiply(self.n, norm_weights, values, &out[a, 0])
                else:
                    for i in range(self.n):
                        out[a, i] = norm_weights[i] * values[node.pattern_of_row[i]]


cdef void logistic(Py_ssize_t n, double* x) noexcept nogil:
    """From minus the log-odds to the chance, in place."""
    cdef Py_ssize_t i
    simd.exp(n, x, x)
    for i in range(n):
        x[i] = 1 / (1 + x[i])


cdef void softmax(Py_ssize_t n, Py_ssize_t classes, Py_ssize_t stride, double* x,
                  double* work) noexcept nogil:
    cdef Py_ssize_t i, k
    memcpy(work, x, n * sizeof(double))
    for k in range(1, classes):
        for i in range(n):
            work[i] = max(work[i], x[k * stride + i])
    for k in range(classes):
        simd.axpy(n, -1, work, x + k * stride)
        simd.exp(n, x + k * stride, x + k * stride)
    memcpy(work, x, n * sizeof(double))
    for k in range(1, classes):
        simd.axpy(n, 1, x + k * stride, work)
    for i in range(n):
        work[i] = 1 / work[i]
    for k in range(classes):
        multiply(n, x + k * stride, work, x + k * stride)


@cython.final
cdef class Merger:
    """Numbers the distinct patterns that the rows of data show in some two-valued features."""

    cdef const uint8_t[:, ::1] bits
    cdef Py_ssize_t n_wanted
    # The wanted features, and each feature's place among them or -1.
    cdef int64_t[::1] wanted, place
    # Each row's pattern, and for each pattern a row that shows it.
    cdef int32_t[::1] pattern, example
    cdef int32_t[::1] number_of_key

    def __init__(self, bits):
        n_features, n = bits.shape
        self.bits = bits
        self.wanted, self.place = np.full((2, n_features), -1, dtype=np.int64)
        self.pattern, self.example = np.zeros((2, n), dtype=np.int32)
        self.number_of_key = np.empty(max(KEYS, 2 * n), dtype=np.int32)

    cdef void forget(self) noexcept nogil:
        while self.n_wanted:
            self.n_wanted -= 1
            self.place[self.wanted[self.n_wanted]] = -1

    cdef void want(self, int64_t feature) noexcept nogil:
        if self.place[feature] < 0:
            self.wanted[self.n_wanted], self.place[feature] = feature, self.n_wanted
            self.n_wanted += 1

    cdef Py_ssize_t merge(self, Py_ssize_t most) noexcept nogil:
        """The number of patterns, or -1 if it is more than `most`."""
        cdef Py_ssize_t i, n_keys, count = 1, done = 0, n = self.bits.shape[1]
        cdef int32_t* key = &self.pattern[0]
        cdef const uint8_t* bit
        memset(key, 0, n * sizeof(int32_t))
        self.example[0] = 0
        while done < self.n_wanted and count <= most:
            n_keys = count
            while done < self.n_wanted and 2 * n_keys <= self.number_of_key.shape[0]:
                bit = &self.bits[self.wanted[done], 0]
                for i in range(n):
                    key[i] = 2 * key[i] + bit[i]
                n_keys, done = 2 * n_keys, done + 1
            count = self.renumber(n_keys)
        return count if count <= most else -1

    cdef Py_ssize_t renumber(self, Py_ssize_t n_keys) noexcept nogil:
        """Replace the rows' keys by numbers from 0, in passes without branches."""
        cdef int32_t* key = &self.pattern[0]
        cdef int32_t* table = &self.number_of_key[0]
        cdef Py_ssize_t i, count = 0, n = self.bits.shape[1]
        cdef int32_t row
        memset(table, 0xFF, n_keys * sizeof(int32_t))
        for i in range(n):
            table[key[i]] = <int32_t> i
        for i in range(n_keys):
            row = table[i]
            self.example[min(count, n - 1)] = row
            table[i] = <int32_t> count
            count += row >= 0
        for i in range(n):
            key[i] = table[key[i]]
        return count
