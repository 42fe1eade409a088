/* Products with digits, in whole numbers and so without error.
 *
 * Calls that are present meet the digits in vector registers. Missing ones are few, and are
 * listed. Both add to `out`, which has a row of digits->width sums for each column. */

/* group_sums() adds to sums[b][a] the product of `groups` groups of x[b] and of line a. `table`
 * has what each code stands for, from 0 to 4. */
#if LANES >= 4
#if LANES == 8
#define Bytes __m512i
#define ON_BYTES(name) _mm512_##name
#define SPREAD(x) _mm512_broadcast_i32x4(x)
#define LOAD(x) _mm512_loadu_si512(x)
#define MOST_DIGITS 8
#define WIDE(few) (few <= 4 ? 4 : 2)
#define MOST_GROUPS (RUN / GROUP)
/* As an intrinsic, GCC copies each sum to another register and back. */
#define ADD_PRODUCTS(sum, cells, digits) \
    __asm__("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(cells), "v"(digits))
#define TOTAL(x) _mm512_reduce_add_epi32(x)
#else
#define Bytes __m256i
#define ON_BYTES(name) _mm256_##name
#define SPREAD(x) _mm256_broadcastsi128_si256(x)
#define LOAD(x) _mm256_loadu_si256((const __m256i *)(x))
#define MOST_DIGITS 4
#define WIDE(few) 2
/* A group adds at most 8 x 2 x 4 x 128 to a sum of 16 bits. */
#define MOST_GROUPS 4
/* The empty statement keeps GCC from holding every product before it adds any. */
#define ADD_PRODUCTS(sum, cells, digits) \
    sum = _mm256_add_epi16(sum, _mm256_maddubs_epi16(cells, digits)); \
    __asm__("" : "+x"(sum))
#define TOTAL(x) total_of_shorts(x)
TARGET INLINE int32_t total_of_shorts(__m256i x) {
    x = _mm256_madd_epi16(x, _mm256_set1_epi16(1));
    __m128i half = _mm_add_epi32(_mm256_castsi256_si128(x), _mm256_extracti128_si256(x, 1));
    half = _mm_add_epi32(half, _mm_unpackhi_epi64(half, half));
    return _mm_cvtsi128_si32(_mm_add_epi32(half, _mm_srli_epi64(half, 32)));
}
#endif

TARGET INLINE void VARIANT(group_sums)(int few, ptrdiff_t groups, const uint8_t **x,
                                       const int8_t *table, const int8_t *lines, ptrdiff_t stride,
                                       int32_t sums[4][8]) {
    const int wide = WIDE(few);
    const Bytes nibble = ON_BYTES(set1_epi8)(15);
    int32_t four;
    memcpy(&four, table, 4);
    const __m128i low = _mm_set1_epi32(four);
    const __m128i high = _mm_shuffle_epi8(low, _mm_setr_epi32(0, 0x1010101, 0x2020202, 0x3030303));
    const Bytes tables[2] = {SPREAD(low), SPREAD(high)};
    for (ptrdiff_t first = 0; first < groups; first += MOST_GROUPS) {
        Bytes own[4][MOST_DIGITS], cells[4], pairs[4];
        UNROLLED(b, wide) UNROLLED(a, few) own[b][a] = ON_BYTES(set1_epi8)(0);
        const ptrdiff_t stop = 64 * LEAST(first + MOST_GROUPS, groups);
        for (ptrdiff_t at = 64 * first; at < stop; at += sizeof(Bytes))
            UNROLLED(k, 4) {
                UNROLLED(b, wide) {
                    if (k == 0) pairs[b] = LOAD(x[b] + at) & nibble;
                    if (k == 2) pairs[b] = ON_BYTES(srli_epi16)(LOAD(x[b] + at), 4) & nibble;
                    cells[b] = ON_BYTES(shuffle_epi8)(tables[k & 1], pairs[b]);
                }
                UNROLLED(a, few) {
                    Bytes digits = LOAD(lines + a * stride + 4 * (at & -64) + 64 * k + (at & 63));
                    UNROLLED(b, wide) { ADD_PRODUCTS(own[b][a], cells[b], digits); }
                }
            }
        UNROLLED(b, wide) UNROLLED(a, few) sums[b][a] += TOTAL(own[b][a]);
    }
}
#undef Bytes
#undef ON_BYTES
#undef SPREAD
#undef LOAD
#undef MOST_GROUPS
#undef ADD_PRODUCTS
#undef TOTAL
#else
#define MOST_DIGITS 8
#define WIDE(few) 1
#endif

/* What each of a group's codes stands for, in the order of digits. */
TARGET INLINE void VARIANT(spell_group)(const uint8_t *restrict x, const int8_t *table,
                                        int8_t *restrict out) {
    const int8_t zero = table[0], one = table[1], two = table[2], three = table[3];
    UNROLLED(k, 4) EACH(i, 64) {
        const uint8_t low = 1 << 2 * k, high = 2 << 2 * k;
        const int8_t even = x[i] & high ? two : zero, odd = x[i] & high ? three : one;
        out[64 * k + i] = x[i] & low ? odd : even;
    }
}

#if LANES < 4
static void VARIANT(group_sums)(int few, ptrdiff_t groups, const uint8_t **x, const int8_t *table,
                                const int8_t *lines, ptrdiff_t stride, int32_t sums[4][8]) {
    int8_t bytes[GROUP];
    int16_t cells[GROUP]; /* for SSE2's products of pairs */
    EACH(group, groups) {
        VARIANT(spell_group)(x[0] + 64 * group, table, bytes);
        EACH(i, GROUP) cells[i] = bytes[i];
        EACH(a, few) {
            const int8_t *line = lines + a * stride + GROUP * group;
            int32_t sum = 0;
            EACH(i, GROUP) sum += cells[i] * (int16_t)line[i];
            sums[0][a] += sum;
        }
    }
}
#endif

/* A column of n rows as digits: table[code] where `mask` is -1, and 0 where it is 0. */
TARGET static void VARIANT(spell)(ptrdiff_t n, const uint8_t *codes, const int8_t *table,
                                  const int8_t *restrict mask, int8_t *restrict out) {
    for (ptrdiff_t top = 0; top < n; top += GROUP) {
        uint8_t last[64] = {0};
        const uint8_t *x = codes + top / 4;
        if (n - top < GROUP) x = memcpy(last, x, (n - top + 3) / 4);
        VARIANT(spell_group)(x, table, out + top);
        EACH(i, GROUP) out[top + i] &= mask[top + i];
    }
}

/* Digits such that v is nearest to step (256 high + low), and their totals. Returns the step. */
TARGET static double VARIANT(round_to_pair)(ptrdiff_t n, const double *restrict v,
                                            int8_t *restrict high, int8_t *restrict low,
                                            double *totals) {
    int64_t bits, most = 0, highs = 0, lows = 0;
    double largest;
    EACH(i, n) { /* sizes have the order of their bits, with NaN on top */
        memcpy(&bits, v + i, 8);
        most = (bits & INT64_MAX) > most ? bits & INT64_MAX : most;
    }
    memcpy(&largest, &most, 8);
    const double step = fmax(largest, 1e-290) / (127 * 256), inverse = 1 / step;
    if (!isfinite(largest)) return largest;
    for (ptrdiff_t top = 0; top < n; top += GROUP) {
        int32_t whole[GROUP] = {0}, high_sum = 0, low_sum = 0;
        EACH(i, LEAST(GROUP, n - top))
            whole[i] = (int32_t)(v[top + i] * inverse + 32768.5) - 32768;
        EACH(i, 64) UNROLLED(k, 4) {
            const int32_t rest = ((whole[4 * i + k] + 128) & 255) - 128;
            const int32_t first = (whole[4 * i + k] - rest) / 256;
            high[top + 64 * k + i] = (int8_t)first, low[top + 64 * k + i] = (int8_t)rest;
            high_sum += first, low_sum += rest;
        }
        highs += high_sum, lows += low_sum;
    }
    totals[0] = (double)highs, totals[1] = (double)lows;
    return step;
}

TARGET INLINE void VARIANT(called_run)(int few, ptrdiff_t top, const Digits *digits,
                                       ptrdiff_t first, ptrdiff_t many, const Coded **columns,
                                       const int8_t *table, double *out) {
    const int wide = WIDE(few);
    const ptrdiff_t rows = LEAST(RUN, digits->n - top);
    const int8_t *lines = digits->lines + first * digits->stride + top;
    uint8_t last[4][64] = {{0}}; /* a short group is copied, so as not to read past a column */
    for (ptrdiff_t left = 0; left < many; left += wide) {
        const uint8_t *x[4];
        int32_t sums[4][8] = {{0}};
        UNROLLED(b, wide) x[b] = columns[LEAST(left + b, many - 1)]->codes + top / 4;
        VARIANT(group_sums)(few, rows / GROUP, x, table, lines, digits->stride, sums);
        if (rows % GROUP) {
            UNROLLED(b, wide)
                x[b] = memcpy(last[b], x[b] + rows / GROUP * 64, (rows % GROUP + 3) / 4);
            VARIANT(group_sums)(few, 1, x, table, lines + (rows & -GROUP), digits->stride, sums);
        }
        EACH(b, LEAST(wide, many - left))
            EACH(a, few) out[(left + b) * digits->width + first + a] += sums[b][a];
    }
}

/* The sums of table[code] times each digit. */
TARGET static void VARIANT(called_sums)(const Digits *digits, ptrdiff_t many,
                                        const Coded **columns, const int8_t *table, double *out) {
    for (ptrdiff_t top = 0; top < digits->n; top += RUN)
        for (ptrdiff_t a = 0; a < digits->count; a += MOST_DIGITS) {
#define CASE(few) \
    case few: VARIANT(called_run)(few, top, digits, a, many, columns, table, out); break
            switch (LEAST(MOST_DIGITS, digits->count - a)) {
                CASE(1); CASE(2); CASE(3); CASE(4);
#if MOST_DIGITS > 4
                CASE(5); CASE(6); CASE(7); CASE(8);
#endif
            }
#undef CASE
        }
}

/* The places among digits of the missing calls in n <= RUN rows, and how many those are. The
 * spare bits of the last byte may add places, whose digits are zero. */
TARGET INLINE ptrdiff_t VARIANT(list_missing)(ptrdiff_t n, const uint8_t *x, uint16_t *places) {
    const uint64_t low_bits = 0x5555555555555555;
    uint64_t marks[RUN / 32 + 8], tops[RUN / 32 + 8], word;
    ptrdiff_t i = 0, count = 0, listed = 0;
#if LANES == 8
    for (; i + GROUP <= n; i += GROUP) {
        __m512i words = _mm512_loadu_si512(x + i / 4);
        __m512i rows = _mm512_setr_epi64(0, 32, 64, 96, 128, 160, 192, 224) + i;
        words &= ~_mm512_srli_epi64(words, 1) & _mm512_set1_epi64(low_bits);
        __mmask8 any = _mm512_test_epi64_mask(words, words);
        _mm512_storeu_si512(marks + count, _mm512_maskz_compress_epi64(any, words));
        _mm512_storeu_si512(tops + count, _mm512_maskz_compress_epi64(any, rows));
        count += __builtin_popcount(any);
    }
#endif
    for (; i < n; i += 32) {
        word = 0;
        if (i + 32 <= n) UNROLLED(k, 8) word |= (uint64_t)x[(i >> 2) + k] << 8 * k;
        else EACH(k, (n - i + 3) / 4) word |= (uint64_t)x[i / 4 + k] << 8 * k;
        marks[count] = word &= ~word >> 1 & low_bits, tops[count] = i;
        count += word != 0;
    }
    while (count) { /* take the first mark of each word that has any left */
        ptrdiff_t left = 0;
        EACH(k, count) {
            word = marks[k], i = tops[k];
            places[listed++] = (uint16_t)PLACE(i + (LOWEST_BIT(word) >> 1));
            marks[left] = word &= word - 1, tops[left] = i;
            left += word != 0;
        }
        count = left;
    }
    return listed;
}

/* The sum of a panel's rows at `places`. */
TARGET INLINE void VARIANT(add_rows)(ptrdiff_t count, const uint16_t *places, const int8_t *panel,
                                     ptrdiff_t width, int16_t *restrict sums) {
#if LANES >= 4
    __m256i halves[2] = {0};
    EACH(k, count) UNROLLED(half, 2) {
        const __m128i row = _mm_loadu_si128((const __m128i *)(panel + places[k] * width) + half);
        halves[half] = _mm256_add_epi16(halves[half], _mm256_cvtepi8_epi16(row));
    }
    memcpy(sums, halves, sizeof halves);
#else
    EACH(a, PANEL) sums[a] = 0;
    EACH(k, count) EACH(a, PANEL) sums[a] += panel[places[k] * width + a];
#endif
}

/* The sums of each digit over the missing calls. */
TARGET static void VARIANT(missing_sums)(const Digits *digits, ptrdiff_t many,
                                         const Coded **columns, double *out) {
    const ptrdiff_t n = digits->n, width = digits->width;
    uint16_t places[RUN];
    if (LANES >= 4 && digits->count <= MOST_DIGITS) { /* so few cost less than the list */
        VARIANT(called_sums)(digits, many, columns, (const int8_t[]){0, 1, 0, 0}, out);
        return;
    }
    for (ptrdiff_t top = 0; top < n; top += RUN)
        EACH(b, many) {
            const ptrdiff_t count =
                VARIANT(list_missing)(LEAST(RUN, n - top), columns[b]->codes + top / 4, places);
            for (ptrdiff_t first = 0; first < count; first += 256) /* for sums of 16 bits */
                for (ptrdiff_t left = 0; left < width; left += PANEL) {
                    int16_t sums[PANEL];
                    VARIANT(add_rows)(LEAST(256, count - first), places + first,
                                      digits->by_row + top * width + left, width, sums);
                    EACH(a, PANEL) out[b * width + left + a] += sums[a];
                }
        }
}

#undef MOST_DIGITS
#undef WIDE
