/* Products in float64. A cell becomes its column's value in a register, 16 rows at a time. */

#define Lanes VARIANT(Lanes)
#define Table VARIANT(Table)
#define LOAD(x) (*(const Lanes *)(x))
#if LANES == 1
typedef double Lanes;
#else
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#endif

/* decode() gives LANES rows, the `part`-th of the 16 whose codes start at x. */
#if LANES == 8
typedef __m512d Table;
#define TABLE(values) _mm512_broadcast_f64x4(_mm256_loadu_pd(values))
#define TOTAL(x) _mm512_reduce_add_pd(x)
#define MOST_VECTORS 6
TARGET INLINE Lanes VARIANT(decode)(const Table *table, const uint8_t *x, int part) {
    int32_t word;
    memcpy(&word, x, 4);
    __m512i shifts = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14) + 16 * part;
    return _mm512_permutexvar_pd(_mm512_srlv_epi64(_mm512_set1_epi32(word), shifts), *table);
}
#elif LANES == 4
typedef __m256 Table;
#define TABLE(values) _mm256_castpd_ps(_mm256_loadu_pd(values))
#define TOTAL(x) ((x[0] + x[2]) + (x[1] + x[3]))
#define MOST_VECTORS 5
TARGET INLINE Lanes VARIANT(decode)(const Table *table, const uint8_t *x, int part) {
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(*table, *(const __m256i *)halves[x[part]]));
}
#elif LANES == 2
typedef struct {
    Lanes pairs[16];
} Table;
#define TABLE(values) pairs_of(values)
#define TOTAL(x) (x[0] + x[1])
#define MOST_VECTORS 5
INLINE Table pairs_of(const double *values) {
    Table table;
    EACH(k, 16) table.pairs[k] = (Lanes){values[k & 3], values[k >> 2]};
    return table;
}
INLINE Lanes VARIANT(decode)(const Table *table, const uint8_t *x, int part) {
    return table->pairs[x[part / 2] >> 4 * (part % 2) & 15];
}
#else
typedef const double *Table;
#define TABLE(values) (values)
#define TOTAL(x) (x)
#define MOST_VECTORS 5
INLINE Lanes VARIANT(decode)(const Table *table, const uint8_t *x, int part) {
    return (*table)[CODE(x, part)];
}
#endif

/* Adds the products over rows top .. stop, for `wide` columns at a time. */
TARGET INLINE void VARIANT(cross_run)(int few, ptrdiff_t top, ptrdiff_t stop,
                                      const double **vectors, ptrdiff_t many,
                                      const Coded **columns, double **out) {
    const int wide = LANES == 8 || few <= 2 ? 4 : 2;
    for (ptrdiff_t left = 0; left < many; left += wide) {
        const uint8_t *x[4];
        Table tables[4];
        Lanes sums[4][MOST_VECTORS], cells[4];
        double totals[4][MOST_VECTORS];
        UNROLLED(b, wide) {
            const Coded *column = columns[LEAST(left + b, many - 1)];
            x[b] = column->codes, tables[b] = TABLE(column->values);
            UNROLLED(a, few) sums[b][a] = (Lanes){0};
        }
        for (ptrdiff_t i = top; i < stop; i += 16)
            UNROLLED(part, 16 / LANES) {
                UNROLLED(b, wide) cells[b] = VARIANT(decode)(tables + b, x[b] + (i >> 2), part);
                UNROLLED(a, few) {
                    Lanes v = LOAD(vectors[a] + i + part * LANES);
                    UNROLLED(b, wide) sums[b][a] += cells[b] * v;
                }
            }
        UNROLLED(b, wide) UNROLLED(a, few) totals[b][a] = TOTAL(sums[b][a]);
        EACH(b, LEAST(wide, many - left)) EACH(a, few) out[a][left + b] += totals[b][a];
    }
}

/* out[a][b] = vectors[a] . columns[b] */
TARGET static void VARIANT(cross)(ptrdiff_t n, ptrdiff_t count, const double **vectors,
                                  ptrdiff_t many, const Coded **columns, double **out) {
    const ptrdiff_t whole = n & -16;
    EACH(a, count) EACH(b, many) {
        double tail = 0;
        for (ptrdiff_t i = whole; i < n; i++)
            tail += vectors[a][i] * columns[b]->values[CODE(columns[b]->codes, i)];
        out[a][b] = tail;
    }
    for (ptrdiff_t top = 0; top < whole; top += RUN) {
        ptrdiff_t a = 0, stop = LEAST(top + RUN, whole);
        for (ptrdiff_t parts = (count + MOST_VECTORS - 1) / MOST_VECTORS; parts; parts--) {
#define CASE(few) \
    case few: VARIANT(cross_run)(few, top, stop, vectors + a, many, columns, out + a); break
            switch ((count - a) / parts) {
                CASE(1); CASE(2); CASE(3); CASE(4); CASE(5);
#if MOST_VECTORS > 5
                CASE(6);
#endif
            }
#undef CASE
            a += (count - a) / parts;
        }
    }
}

/* out = a column's n values. */
TARGET static void VARIANT(unpack)(ptrdiff_t n, const uint8_t *x, const double *values,
                                   double *out) {
    const Table table = TABLE(values);
    ptrdiff_t i = 0;
    for (; i + 16 <= n; i += 16)
        UNROLLED(part, 16 / LANES)
            *(Lanes *)(out + i + part * LANES) = VARIANT(decode)(&table, x + (i >> 2), part);
    for (; i < n; i++) out[i] = values[CODE(x, i)];
}

/* out += sum of coef[b] columns[b], in the rows from `top`, a multiple of 16, to `stop`. */
TARGET static void VARIANT(combine)(ptrdiff_t top, ptrdiff_t stop, ptrdiff_t many,
                                    const Coded **columns, const double *coef, double *out) {
    for (ptrdiff_t left = 0; left < many; left += 8) {
        const uint8_t *x[8];
        Table tables[8];
        double values[8][4];
        UNROLLED(b, 8) {
            const Coded *column = columns[LEAST(left + b, many - 1)];
            const double factor = left + b < many ? coef[left + b] : 0;
            EACH(code, 4) values[b][code] = factor * column->values[code];
            x[b] = column->codes, tables[b] = TABLE(values[b]);
        }
        ptrdiff_t i = top;
        for (; i + 16 <= stop; i += 16)
            UNROLLED(part, 16 / LANES) {
                Lanes sum = LOAD(out + i + part * LANES);
                UNROLLED(b, 8) sum += VARIANT(decode)(tables + b, x[b] + (i >> 2), part);
                *(Lanes *)(out + i + part * LANES) = sum;
            }
        for (; i < stop; i++) EACH(b, 8) out[i] += values[b][CODE(x[b], i)];
    }
}

#undef Lanes
#undef Table
#undef LOAD
#undef TABLE
#undef TOTAL
#undef MOST_VECTORS
