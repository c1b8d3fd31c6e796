/* The filters that turn leads into QRS energy. */
#include <stdlib.h>

#include "beats/beats.h"

enum { TILE = 16 }; /* Outputs of a filter that stay in registers together. */

EXPORT int64_t ecg_downsample(const double *leads, int64_t signals, int64_t length, int64_t factor, double *means,
                              int64_t mean_signals, int64_t mean_length) {
    REQUIRE(factor > 0 && mean_signals == signals && mean_length == length / factor);
    for (int64_t lead = 0; lead < signals; lead++) {
        for (int64_t at = 0; at < mean_length; at++) {
            double total = 0.0;
            for (int64_t offset = 0; offset < factor; offset++) total += leads[lead * length + at * factor + offset];
            means[lead * mean_length + at] = total * (1.0 / (double)factor);
        }
    }
    return OK;
}

/* `padded` holds `length + tap_count + TILE` values. */
static void correlate(const double *padded, const double *taps, int64_t tap_count, double *out, int64_t length) {
    for (int64_t first = 0; first < length; first += TILE) {
        double sums[TILE] = {0};
        for (int64_t tap = 0; tap < tap_count; tap++) {
#pragma omp simd
            for (int at = 0; at < TILE; at++) sums[at] += taps[tap] * padded[first + tap + at];
        }
        for (int64_t at = 0; at < min_int(TILE, length - first); at++) out[first + at] = sums[at];
    }
}

EXPORT int64_t ecg_qrs_energy(const double *leads, int64_t signals, int64_t length, const double *slope_taps,
                              int64_t slope_count, const double *smoothing_taps, int64_t smoothing_count,
                              double *energy, int64_t energy_count) {
    REQUIRE(energy_count == signals * length && slope_count >= 2);
    int64_t step_count = length + slope_count + TILE;
    double *steps = calloc((size_t)(step_count + length + smoothing_count + TILE), sizeof(double));
    if (!steps) return NO_MEMORY;
    double *padded_squares = steps + step_count, *squares = padded_squares + smoothing_count / 2;
    for (int64_t lead = 0; lead < signals; lead++) {
        const double *row = leads + lead * length;
        for (int64_t at = 1; at < length; at++) steps[at + slope_count / 2 - 1] = valid_step(row[at - 1], row[at]);
        correlate(steps, slope_taps, slope_count, squares, length);
        for (int64_t at = 0; at < length; at++) squares[at] *= squares[at];
        correlate(padded_squares, smoothing_taps, smoothing_count, energy + lead * length, length);
    }
    free(steps);
    return OK;
}

EXPORT int64_t ecg_add_weighted_leads(const double *energy, int64_t signals, int64_t length, const double *weights,
                                      int64_t weight_signals, int64_t blocks, int64_t block_length, double *total,
                                      int64_t total_length) {
    REQUIRE(weight_signals == signals && total_length == length && blocks > 0 && block_length > 0);
    for (int64_t lead = 0; lead < signals; lead++) {
        for (int64_t block = -1; block <= blocks; block++) {
            int64_t first = block * block_length + block_length / 2;
            double start = weights[lead * blocks + clamp_int(block, 0, blocks - 1)];
            double slope = (weights[lead * blocks + min_int(block + 1, blocks - 1)] - start) / (double)block_length;
            for (int64_t at = max_int(first, 0); at < min_int(first + block_length, length); at++)
                total[at] += (start + slope * (double)(at - first)) * energy[lead * length + at];
        }
    }
    return OK;
}
