/* Code a run sample by sample: a general step, and a fast loop that gives the same result in the common case. */
#include <string.h>

#include "lossless/predictor.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { FLAT_SHIFT = 32 - FLAT_RUN, FEW_FAR_TAPS = 16 };

void narrow_taps(Lead *lead, const int32_t *weights, int64_t terms) {
    NarrowTaps *narrow = &lead->narrow;
    int64_t order = lead->predictor->taps.order;
    *narrow = (NarrowTaps){.limit = NEAR_TAPS <= order && order <= NARROW_ORDER ? INT16_MAX : 0,
                           .by_last_size = lead->scale_weights[LAST_DIFFERENCE] * HISTORY_UNIT};
    for (NarrowSet *set = narrow->sets; set < narrow->sets + WEIGHT_SETS && narrow->limit; set++, weights += terms) {
        int64_t shift = unused_bits(weights, order), sum = 1;
        set->unit = power_of_two(shift + HISTORY_BITS);
        set->by_last = (int64_t)weights[0] * HISTORY_UNIT;
        for (int64_t lag = NEAR_TAPS + 1; lag <= order; lag++) {
            int32_t weight = weights[lag - 1] >> shift;
            set->weights[NARROW_ORDER - lag] = (int16_t)weight;
            sum += abs_int(weight);
            if (abs_int(weight) > INT16_MAX) narrow->limit = 0;
        }
        narrow->limit = min_int(narrow->limit, INT32_MAX / sum);
    }
}

/* Any sample: also one after a flat stretch, one with a tolerance, and one far from its prediction. */
static void code_sample(Stream *stream, Lead *lead) {
    int64_t at = lead->at, tolerance = lead->tolerance, step = 2 * tolerance + 1, slots = lead->change_slots;
    int64_t value = stream->reading ? 0 : lead->samples[at], size = 0, prediction = 0;
    bool changes = true;
    if (lead->flat >= FLAT_RUN) {
        changes = code_bit(stream, TOTAL - slots, abs_int(value - lead->previous) > tolerance);
        lead->change_slots += changes ? (TOTAL / 2 - slots) >> 4 : -(slots >> 5);
    }
    if (changes) {
        prediction = predict(lead, at, lead->predictor->taps.order);
        int64_t scale =
            predict_scale(lead, at - lead->run.start, lead->fast_mean, lead->slow_mean, lead->differences[at - 1]);
        int64_t whole = (prediction + UNIT / 2) >> UNIT_BITS, centre = prediction - whole * UNIT;
        int64_t predicted = lead->previous + whole, residual = wrap(value - predicted);
        if (tolerance) {
            predicted = clamp_int(predicted, INT32_MIN, INT32_MAX);
            centre = divide_down(centre + tolerance, step);
            residual = stream->reading ? 0 : divide_down(value - predicted + tolerance, step);
        }
        residual = code_residual(stream, lead->predictor->tables, lead->shape, centre, scale, residual);
        value = tolerance ? clamp_int(predicted + residual * step, INT32_MIN, INT32_MAX) : predicted + residual;
        size = abs_int(residual * UNIT - centre);
    }
    append_sample(lead, changes ? value - lead->previous : 0, prediction);
    update_means(&lead->fast_mean, &lead->slow_mean, size);
    lead->flat = lead->differences[at] ? 0 : lead->flat + 1;
}

/* The dot product of the narrow taps. `weights` and `values` point at the middle taps, and the far ones precede them.
 * With AVX2 the middle values come from a register, since a vector load of what was only just stored would stall. */
#ifdef __AVX2__
typedef __m128i MiddleValues;

ALWAYS_INLINE MiddleValues load_middle(const int16_t *values) { return _mm_loadu_si128((const __m128i *)values); }

ALWAYS_INLINE int32_t dot_and_shift(const int16_t *weights, const int16_t *values, int far_taps, MiddleValues *middle,
                                    int32_t next) {
    __m128i sums = _mm_madd_epi16(*middle, load_middle(weights));
    *middle = _mm_alignr_epi8(_mm_cvtsi32_si128(next), *middle, sizeof(int16_t));
    __m256i far = _mm256_setzero_si256();
    for (int at = -far_taps; at < 0; at += 16)
        far = _mm256_add_epi32(far, _mm256_madd_epi16(_mm256_loadu_si256((const __m256i *)(weights + at)),
                                                      _mm256_loadu_si256((const __m256i *)(values + at))));
    sums = _mm_add_epi32(sums, _mm_add_epi32(_mm256_castsi256_si128(far), _mm256_extracti128_si256(far, 1)));
    sums = _mm_add_epi32(sums, _mm_unpackhi_epi64(sums, sums));
    return _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_srli_epi64(sums, 32)));
}
#else
typedef const int16_t *MiddleValues;

ALWAYS_INLINE MiddleValues load_middle(const int16_t *values) { return values; }

ALWAYS_INLINE int32_t dot_and_shift(const int16_t *weights, const int16_t *values, int far_taps, MiddleValues *middle,
                                    int32_t next) {
    (void)middle, (void)next;
    int32_t total = 0;
    for (int at = -far_taps; at < MIDDLE_TAPS; at++) total += weights[at] * values[at];
    return total;
}
#endif

/* Code samples for as long as the common case holds. The loop leaves the rows of history to one that vectorises. */
ALWAYS_INLINE void code_common_samples(Stream *shared, bool reading, Lead *lead, int far_taps) {
    Stream stream = *shared;
    stream.reading = reading;
    const Tables *tables = lead->predictor->tables;
    const Shape *shape = lead->shape;
    int16_t *narrow = lead->narrow.differences + MARGIN;
    const int32_t *given = lead->samples + lead->run.start;
    const int64_t start = lead->run.start, first = lead->at - start, stop = lead->run.stop - start;
    const NarrowSet *set = &lead->narrow.sets[lead->run.in_qrs];
    const int64_t limit = lead->narrow.limit - REACH, by_size = lead->narrow.by_last_size;
    const int64_t by_fast = lead->scale_weights[FAST_MEAN], by_slow = lead->scale_weights[SLOW_MEAN];
    int64_t fast_mean = lead->fast_mean, slow_mean = lead->slow_mean, previous = lead->previous;
    int64_t at = first, last = narrow[at - 1];
    uint32_t changes =
        (uint32_t)power_of_two(lead->flat + FLAT_SHIFT); /* A bit for each of the last FLAT_RUN differences. */
    MiddleValues middle = load_middle(narrow + at - NEAR_TAPS - MIDDLE_TAPS);
    for (; at < stop && changes; at++) {
        int64_t total = dot_and_shift(set->weights + FAR_TAPS, narrow + at - NEAR_TAPS - MIDDLE_TAPS, far_taps, &middle,
                                      (int32_t)last);
        int64_t rounded = ((total * set->unit + lead->sums[at] + set->by_last * last) >> PREDICTION_SHIFT) + UNIT / 2;
        int64_t whole = rounded >> UNIT_BITS, centre = (rounded & (UNIT - 1)) - UNIT / 2;
        int64_t scale =
            (lead->scales[at] + by_size * abs_int(last) + by_slow * slow_mean + by_fast * fast_mean) >> SCALE_BITS;
        int64_t residual = reading ? 0 : given[at] - previous - whole;
        if (UNLIKELY((uint64_t)(whole + limit) > (uint64_t)(2 * limit))) break;
        if (!code_common_residual(&stream, tables, shape, centre, scale, &residual)) break;
        update_means(&fast_mean, &slow_mean, abs_int(residual * UNIT - centre));
        narrow[at] = (int16_t)(last = whole + residual);
        lead->sums[at] = rounded;
        if (!reading) previous = given[at];
        changes = 2 * changes + (last ? 1U << FLAT_SHIFT : 0);
    }
    int32_t *restrict differences = lead->differences + start, *restrict residuals = lead->residuals + start;
    for (int64_t done = first; done < at; done++) {
        differences[done] = narrow[done] * HISTORY_UNIT;
        residuals[done] = differences[done] - (((int32_t)lead->sums[done] - UNIT / 2) >> (UNIT_BITS - HISTORY_BITS));
    }
#pragma GCC unroll 4
    for (int64_t done = first; reading && done < at; done++)
        lead->samples[start + done] = wrap(previous += narrow[done]);
    lead->at = start + at;
    lead->flat = changes ? __builtin_ctz(changes) - FLAT_SHIFT : FLAT_RUN;
    lead->previous = wrap(previous);
    lead->fast_mean = fast_mean;
    lead->slow_mean = slow_mean;
    *shared = stream;
}

/* A loop of its own for each direction and for short predictors. */
__attribute__((noinline)) static void code_common_run(Stream *stream, Lead *lead) {
    int64_t far_taps = lead->predictor->taps.order - NEAR_TAPS - MIDDLE_TAPS;
    if (stream->reading && far_taps > FEW_FAR_TAPS) code_common_samples(stream, true, lead, FAR_TAPS);
    if (stream->reading && far_taps <= FEW_FAR_TAPS) code_common_samples(stream, true, lead, FEW_FAR_TAPS);
    if (!stream->reading && far_taps > FEW_FAR_TAPS) code_common_samples(stream, false, lead, FAR_TAPS);
    if (!stream->reading && far_taps <= FEW_FAR_TAPS) code_common_samples(stream, false, lead, FEW_FAR_TAPS);
}

void code_samples(Stream *stream, Lead *lead) {
    NarrowTaps *narrow = &lead->narrow;
    while (lead->at < lead->run.stop) {
        if (!lead->tolerance && lead->flat < FLAT_RUN && lead->at >= narrow->wide_until && narrow->limit > REACH) {
            code_common_run(stream, lead);
            if (lead->at == lead->run.stop) break;
        }
        code_sample(stream, lead);
        int32_t difference = lead->differences[lead->at - 1] >> HISTORY_BITS;
        narrow->differences[MARGIN + lead->at - 1 - lead->run.start] = (int16_t)difference;
        if (abs_int(difference) > narrow->limit) narrow->wide_until = lead->at + NARROW_ORDER;
    }
    memmove(narrow->differences, narrow->differences + (lead->run.stop - lead->run.start), MARGIN * sizeof(int16_t));
}
