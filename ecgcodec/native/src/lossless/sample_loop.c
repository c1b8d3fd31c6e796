/* Code a run sample by sample: a general step, and a fast loop that gives the same result in the common case. */
#include <string.h>

#include "lossless/predictor.h"

void narrow_taps(NarrowTaps *narrow, const int32_t *weights, int64_t terms, int64_t order) {
    *narrow = (NarrowTaps){.limit = INT16_MAX, .far_count = (order - NEAR_TAPS + 15) / 16 * 16};
    if (order < NEAR_TAPS) narrow->limit = -1;
    for (int set = 0; set < WEIGHT_SETS; set++, weights += terms) {
        int64_t shift = narrow->shifts[set] = unused_bits(weights, order), sum = 1;
        for (int64_t lag = NEAR_TAPS + 1; lag <= order; lag++) {
            int32_t weight = weights[lag - 1] >> shift;
            narrow->far[set][narrow->far_count + NEAR_TAPS - lag] = (int16_t)weight;
            sum += abs_int(weight);
            if (abs_int(weight) > INT16_MAX) narrow->limit = -1;
        }
        narrow->limit = min_int(narrow->limit, INT32_MAX / sum);
    }
}

/* Any sample: also one after a flat stretch, one with a tolerance, and one far from its prediction. */
ALWAYS_INLINE void code_sample(Stream *stream, Lead *lead, int64_t prediction) {
    int64_t at = lead->at, tolerance = lead->tolerance, step = 2 * tolerance + 1, slots = lead->change_slots;
    int64_t value = stream->reading ? 0 : lead->samples[at], size = 0;
    bool changes = true;
    if (lead->flat >= FLAT_RUN) {
        changes = code_bit(stream, TOTAL - slots, abs_int(value - lead->previous) > tolerance);
        lead->change_slots += changes ? (TOTAL / 2 - slots) >> 4 : -(slots >> 5);
    }
    if (changes) {
        int64_t scale = predict_scale(lead, at, lead->fast_mean, lead->slow_mean, lead->differences[at - 1]);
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
    append_sample(lead, changes ? value - lead->previous : 0, changes ? prediction : 0);
    update_means(&lead->fast_mean, &lead->slow_mean, size);
    lead->flat = lead->differences[at] ? 0 : lead->flat + 1;
}

ALWAYS_INLINE int32_t dot(const int16_t *weights, const int16_t *values, int64_t count) {
    int32_t total = 0;
    for (int64_t at = 0; at < count; at++) total += weights[at] * values[at];
    return total;
}

/* Code samples for as long as the common case holds. The nearest taps stay in registers, since a vector load of what
 * was just stored would stall. */
ALWAYS_INLINE void code_common_samples(Stream *stream, Lead *lead, NarrowTaps *narrow, int64_t far_count) {
    const Tables *tables = lead->predictor->tables;
    const int16_t *far = narrow->far[lead->run.in_qrs];
    int64_t at = lead->at, start = lead->run.start, shift = narrow->shifts[lead->run.in_qrs] + HISTORY_BITS;
    int64_t fast_mean = lead->fast_mean, slow_mean = lead->slow_mean, previous = lead->previous;
    int64_t last = lead->differences[at - 1], flat_at = at + FLAT_RUN - lead->flat;
    int16_t *recent = narrow->differences + MARGIN;
    while (at < lead->run.stop) {
        int64_t total =
            (int64_t)((uint64_t)dot(far, recent + (at - start) - NEAR_TAPS - far_count, far_count) << shift);
        total += lead->sums[at - start] + (int64_t)lead->own_weights[1] * lead->differences[at - 2];
        int64_t prediction = (total + lead->own_weights[0] * last) >> PREDICTION_SHIFT;
        int64_t whole = (prediction + UNIT / 2) >> UNIT_BITS, centre = prediction - whole * UNIT;
        int64_t scale = predict_scale(lead, at, fast_mean, slow_mean, last);
        int64_t residual = stream->reading ? 0 : lead->samples[at] - previous - whole;
        if (UNLIKELY(abs_int(whole) > narrow->limit - REACH || at == flat_at)) break;
        if (!code_common_residual(stream, tables, lead->shape, centre, scale, &residual)) break;
        update_means(&fast_mean, &slow_mean, abs_int(residual * UNIT - centre));
        recent[at - start] = (int16_t)(whole + residual);
        lead->samples[at] = (int32_t)(previous = wrap(previous + whole + residual));
        lead->differences[at] = (int32_t)(last = (whole + residual) * HISTORY_UNIT);
        lead->residuals[at++] = (int32_t)(last - (prediction >> (UNIT_BITS - HISTORY_BITS)));
        flat_at = last ? at + FLAT_RUN : flat_at;
    }
    lead->at = at;
    lead->flat = at + FLAT_RUN - flat_at;
    lead->previous = previous;
    lead->fast_mean = fast_mean;
    lead->slow_mean = slow_mean;
}

ALWAYS_INLINE void code_run(Stream *shared, bool reading, Lead *lead, NarrowTaps *narrow) {
    Stream stream = *shared;
    stream.reading = reading;
    while (lead->at < lead->run.stop) {
        if (!lead->tolerance && lead->flat < FLAT_RUN && lead->at >= narrow->wide_until && narrow->limit > REACH) {
            if (narrow->far_count == 16)
                code_common_samples(&stream, lead, narrow, 16);
            else if (narrow->far_count == 32)
                code_common_samples(&stream, lead, narrow, 32);
            else if (narrow->far_count == 48)
                code_common_samples(&stream, lead, narrow, 48);
            if (lead->at == lead->run.stop) break;
        }
        code_sample(&stream, lead, predict(lead, lead->at));
        int32_t difference = lead->differences[lead->at - 1] >> HISTORY_BITS;
        narrow->differences[MARGIN + lead->at - 1 - lead->run.start] = (int16_t)difference;
        if (abs_int(difference) > narrow->limit) narrow->wide_until = lead->at + MARGIN;
    }
    *shared = stream;
}

void code_samples(Stream *stream, Lead *lead, NarrowTaps *narrow) {
    if (stream->reading)
        code_run(stream, true, lead, narrow);
    else
        code_run(stream, false, lead, narrow);
    memmove(narrow->differences, narrow->differences + (lead->run.stop - lead->run.start), MARGIN * sizeof(int16_t));
}
