/* The decoder's stages one at a time, so that the encoder sees exactly what its choices decode to. */
#include <math.h>

#include "lossy/synthesis.h"

/* A table that the stage it is passed to only reads. */
static Table read_only(const double *at, int64_t rows, int64_t columns) { return (Table){(double *)at, rows, columns}; }

EXPORT int64_t ecg_lossy_lead_axes(const double *scales, int64_t leads, const int64_t *rules, int64_t fields,
                                   double *axes, int64_t count) {
    REQUIRE(leads <= LOSSY_MAX_LEADS && count == leads * leads);
    return lossy_lead_axes(scales, rules, fields / RULE_FIELDS, (Table){axes, leads, leads});
}

EXPORT int64_t ecg_lossy_lead_basis(const int64_t *precisions, int64_t count, const int64_t *tangents, int64_t rows,
                                    int64_t axes, double *basis, int64_t size) {
    REQUIRE(rows == count && count < axes && size == axes * axes);
    for (int64_t axis = 0; axis < count; axis++) REQUIRE(precisions[axis] >= 0 && precisions[axis] <= MAX_PRECISION);
    lossy_lead_basis(precisions, count, tangents, (Table){basis, axes, axes});
    return OK;
}

EXPORT int64_t ecg_lossy_mix(double *values, int64_t rows, int64_t columns, int64_t first, int64_t end, double step,
                             const double *basis, int64_t axes, int64_t width) {
    REQUIRE(first >= 0 && end <= columns && axes == width && axes <= rows && rows <= LOSSY_MAX_LEADS);
    lossy_mix((Table){values, rows, columns}, first, end, step, read_only(basis, axes, axes));
    return OK;
}

EXPORT int64_t ecg_lossy_to_leads(double *samples, int64_t leads, int64_t length, const double *axes, int64_t used,
                                  int64_t width) {
    REQUIRE(width == leads && used <= leads && leads <= LOSSY_MAX_LEADS);
    Terms terms[LOSSY_MAX_LEADS];
    for (int64_t lead = 0; lead < leads; lead++)
        terms[lead] = lossy_lead_terms((Table){samples, used, length}, read_only(axes, used, leads), lead);
    double chunk[LOSSY_MAX_LEADS][CHUNK];
    for (int64_t first = 0; first < length; first += CHUNK) {
        int64_t count = min_int(CHUNK, length - first);
        for (int64_t lead = 0; lead < leads; lead++) lossy_sum_terms(&terms[lead], first, count, chunk[lead]);
        for (int64_t lead = 0; lead < leads; lead++)
            memcpy(samples + lead * length + first, chunk[lead], count * sizeof *samples);
    }
    return OK;
}

EXPORT int64_t ecg_lossy_interval_residuals(int64_t *intervals, int64_t count, int64_t median, const int64_t *taps,
                                            int64_t tap_count, int64_t *features, int64_t size) {
    REQUIRE(tap_count == MAX_TAPS && size == count * (1 + MAX_TAPS));
    lossy_predict_intervals(intervals, count, median, taps, features);
    return OK;
}

EXPORT int64_t ecg_lossy_make_shapes(double *shapes, int64_t rows, int64_t width, double mean_step, const double *basis,
                                     int64_t axes, int64_t columns) {
    REQUIRE(axes == columns && axes >= 1 && axes <= LOSSY_MAX_LEADS);
    return lossy_make_shapes((Table){shapes, rows, width}, mean_step, read_only(basis, axes, axes));
}

EXPORT int64_t ecg_lossy_add_beats(double *out, int64_t axes, int64_t length, const int64_t *starts, int64_t beats,
                                   int64_t fade, const double *shapes, int64_t rows, int64_t width,
                                   const double *weights, int64_t vectors, int64_t columns, double step, double sign) {
    BeatTimes times = {starts, beats, width, 0, fade};
    REQUIRE(are_ordered(&times) && columns == beats);
    REQUIRE(rows == (1 + vectors) * axes && vectors <= IMPLICIT_VECTORS + MAX_RANK);
    return lossy_add_beats((Table){out, axes, length}, &times, read_only(shapes, rows, width),
                           read_only(weights, vectors, beats), step, sign);
}

EXPORT int64_t ecg_lossy_add_tone(double *out, int64_t axes, int64_t length, int64_t frequency_code, int64_t hop_bits,
                                  double *envelopes, int64_t rows, int64_t points, double step, const double *basis,
                                  int64_t size) {
    REQUIRE(hop_bits >= LEAST_HOP_BITS && hop_bits <= MOST_HOP_BITS && points == ((length - 1) >> hop_bits) + 2);
    REQUIRE(axes <= LOSSY_MAX_LEADS && rows == 2 * axes && size == axes * axes);
    return lossy_add_tone((Table){out, axes, length}, frequency_code, hop_bits, (Table){envelopes, rows, points}, step,
                          read_only(basis, axes, axes));
}

/* Round each estimate and replace it by its error, which is 0 where `valid` has a 0. Sum each lead's squares. */
EXPORT int64_t ecg_lossy_rounded_errors(double *estimates, int64_t leads, int64_t length, const double *samples,
                                        int64_t count, const bool *valid, int64_t valid_count, double *totals,
                                        int64_t total_count) {
    REQUIRE(count == leads * length && (!valid_count || valid_count == count) && total_count == leads);
    for (int64_t lead = 0; lead < leads; lead++) {
        int64_t first = lead * length, end = first + length;
        double total = 0;
        for (int64_t at = first; at < end; at++) estimates[at] = floor(estimates[at] + 0.5) - samples[at];
        for (int64_t at = first; valid_count && at < end; at++) estimates[at] *= valid[at];
#pragma omp simd reduction(+ : total)
        for (int64_t at = first; at < end; at++) total += estimates[at] * estimates[at];
        totals[lead] = total;
    }
    return OK;
}
