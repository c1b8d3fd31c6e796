/* Code a prediction's residual under a Student t distribution of a given centre and scale. */
#ifndef ECG_LOSSLESS_STUDENT_T_H
#define ECG_LOSSLESS_STUDENT_T_H

#include "lossless/rans.h"

enum { UNIT_BITS = 8, UNIT = 1 << UNIT_BITS }; /* Predictions, centres and scales are in 256ths of a step. */
enum { REACH = 255 };                          /* Residuals up to this size have a symbol of their own. */
enum { LEAST_SCALE = 8, MOST_PLAIN_BITS = 30, RECIPROCAL_BITS = 20, QUANTILE_BITS = 10 };

/* Within these limits, the likely symbol is inside REACH and both its edges are on the table. */
enum { QUANTILE_LIMIT = (15 << QUANTILE_BITS) / 2, LEAST_COMMON_SCALE = 12 };

/* The symbol that most likely covers the next slot. */
ALWAYS_INLINE int64_t likely_symbol(const Stream *stream, const Shape *shape, int64_t centre, int64_t scale) {
    int64_t quantile = shape->quantiles[(stream->state & (TOTAL - 1)) / (TOTAL / QUANTILES)];
    return (quantile * scale + (centre + UNIT / 2) * (1 << QUANTILE_BITS)) >> (QUANTILE_BITS + UNIT_BITS);
}

/* The two outermost symbols take all the slots beyond them. */
ALWAYS_INLINE int64_t slots_below(const Shape *shape, int64_t symbol, int64_t centre, int64_t reciprocal) {
    if (UNLIKELY(symbol <= -REACH || symbol > REACH)) return symbol > 0 ? TOTAL : 0;
    int64_t knot = (symbol * UNIT - UNIT / 2 - centre) * reciprocal >> RECIPROCAL_BITS;
    return shape->cumulative[within(knot, MIDDLE_KNOT)] + symbol + REACH;
}

/* A fast path that codes nearly every residual. Where it does not apply, it codes nothing and returns false. */
ALWAYS_INLINE bool code_common_residual(Stream *stream, const Tables *tables, const Shape *shape, int64_t centre,
                                        int64_t scale, int64_t *residual) {
    if (UNLIKELY(scale < LEAST_COMMON_SCALE || scale >= SCALE_LIMIT)) return false;
    int64_t symbol = stream->reading ? likely_symbol(stream, shape, centre, scale) : *residual;
    if (UNLIKELY(!stream->reading && (symbol <= -REACH || symbol >= REACH))) return false;
    int64_t reciprocal = tables->reciprocals[scale], step = UNIT * reciprocal;
    int64_t edge = symbol * step - (centre + UNIT / 2) * reciprocal;
    int64_t low = edge >> RECIPROCAL_BITS, high = (edge + step) >> RECIPROCAL_BITS;
    if (UNLIKELY(!stream->reading && (low < -MIDDLE_KNOT || high > MIDDLE_KNOT))) return false;
    int64_t below = shape->cumulative[MIDDLE_KNOT + low], start = below + symbol + REACH;
    int64_t size = shape->cumulative[MIDDLE_KNOT + high] - (below - 1);
    if (UNLIKELY(stream->reading && (uint64_t)(next_slot(stream) - start) >= (uint64_t)size)) return false;
    code_symbol(stream, start, size);
    *residual = symbol;
    return true;
}

/* A symbol of -REACH to REACH. Reading steps to the neighbour of the likely one, and from there bisects. */
ALWAYS_INLINE int64_t code_within_reach(Stream *stream, const Shape *shape, int64_t centre, int64_t scale,
                                        int64_t reciprocal, int64_t symbol) {
    int64_t slot = next_slot(stream), lowest = -REACH, highest = REACH;
    symbol = clamp_int(stream->reading ? likely_symbol(stream, shape, centre, scale) : symbol, lowest, highest);
    for (bool is_first = true;; is_first = false) {
        int64_t start = slots_below(shape, symbol, centre, reciprocal);
        int64_t stop = slots_below(shape, symbol + 1, centre, reciprocal);
        if (!stream->reading || (start <= slot && slot < stop)) {
            code_symbol(stream, start, stop - start);
            return symbol;
        }
        if (slot < start)
            symbol = highest = symbol - 1;
        else
            symbol = lowest = symbol + 1;
        if (!is_first) symbol = (lowest + highest) >> 1;
    }
}

/* `residual` is below 2^32 in size, and `centre` within half a step. At a wide scale the low bits go uncoded. */
ALWAYS_INLINE int64_t code_residual(Stream *stream, const Tables *tables, const Shape *shape, int64_t centre,
                                    int64_t scale, int64_t residual) {
    scale = max_int(scale, LEAST_SCALE);
    if (code_common_residual(stream, tables, shape, centre, scale, &residual)) return residual;
    int64_t plain = min_int(bit_length(scale / SCALE_LIMIT), MOST_PLAIN_BITS), half = power_of_two(plain) >> 1;
    int64_t high = (residual + half) >> plain;
    scale = min_int(scale >> plain, SCALE_LIMIT - 1);
    int64_t symbol = code_within_reach(stream, shape, plain ? 0 : centre, scale, tables->reciprocals[scale], high);
    if (abs_int(symbol) == REACH) symbol += symbol / REACH * code_escape(stream, abs_int(high) - REACH);
    symbol = symbol * power_of_two(plain) + code_plain_bits(stream, plain, residual + half) - half;
    return clamp_int(symbol, -power_of_two(32), power_of_two(32));
}

#endif
