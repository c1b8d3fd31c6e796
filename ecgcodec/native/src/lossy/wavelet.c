/* The CDF 9/7 wavelet by lifting, mirrored at both ends. A row holds its coarsest band first. */
#include <stdlib.h>

#include "lossy/synthesis.h"

static const double PREDICT_1 = -1.586134342059924, UPDATE_1 = -0.052980118572961;
static const double PREDICT_2 = 0.882911075530934, UPDATE_2 = 0.443506852043971;
static const double LOW_GAIN = 1.149604398860241, HIGH_GAIN = 0.869864451624781; /* Close to orthonormal. */

Bands lossy_bands(int64_t length) {
    Bands bands = {.count = 1};
    while ((length - 1) >> bands.count) bands.count++;
    for (int band = 0; band < bands.count; band++)
        bands.edges[band + 1] = ((length - 1) >> (bands.count - 1 - band)) + 1;
    return bands;
}

/* Repeat the first and the last value, so that the lifting steps need no case for the ends. */
static void extend(double *values, int64_t count) {
    values[-1] = values[0];
    values[count] = values[count - 1];
}

static void lift(double *restrict values, int64_t count, double weight, const double *restrict neighbours) {
    for (int64_t at = 0; at < count; at++) values[at] += weight * (neighbours[at] + neighbours[at + 1]);
    extend(values, count);
}

static void split(double *restrict row, int64_t lows, int64_t highs, double *restrict low, double *restrict high) {
    for (int64_t at = 0; at < lows - 1; at++) {
        low[at] = row[2 * at];
        high[at] = row[2 * at + 1] + PREDICT_1 * (row[2 * at] + row[2 * at + 2]);
    }
    low[lows - 1] = row[2 * lows - 2];
    if (highs == lows) high[highs - 1] = row[2 * lows - 1] + PREDICT_1 * 2 * low[lows - 1];
    extend(high, highs);
    lift(low, lows, UPDATE_1, high - 1);
    lift(high, highs, PREDICT_2, low);
    for (int64_t at = 0; at < lows; at++) row[at] = (low[at] + UPDATE_2 * (high[at - 1] + high[at])) * LOW_GAIN;
    for (int64_t at = 0; at < highs; at++) row[lows + at] = high[at] * HIGH_GAIN;
}

static void merge(double *restrict row, int64_t lows, int64_t highs, double *restrict low, double *restrict high) {
    const double *details = row + lows;
    low[0] = row[0] * HIGH_GAIN + -UPDATE_2 * (2 * (details[0] * LOW_GAIN));
    low[lows - 1] = row[lows - 1] * HIGH_GAIN + -UPDATE_2 * (2 * (details[highs - 1] * LOW_GAIN));
    for (int64_t at = 1; at < highs; at++)
        low[at] = row[at] * HIGH_GAIN + -UPDATE_2 * (details[at - 1] * LOW_GAIN + details[at] * LOW_GAIN);
    extend(low, lows);
    for (int64_t at = 0; at < highs; at++) high[at] = details[at] * LOW_GAIN + -PREDICT_2 * (low[at] + low[at + 1]);
    extend(high, highs);
    lift(low, lows, -UPDATE_1, high - 1);
    for (int64_t at = 0; at < highs; at++) {
        row[2 * at] = low[at];
        row[2 * at + 1] = high[at] + -PREDICT_1 * (low[at] + low[at + 1]);
    }
    row[2 * lows - 2] = low[lows - 1];
}

static int64_t transform(Table table, bool is_inverse) {
    enum { PADDING = CACHE_LINE / sizeof(double) };
    REQUIRE(table.columns >= 1 && table.columns <= LOSSY_MAX_SAMPLES);
    Bands bands = lossy_bands(table.columns);
    int64_t half = (table.columns / 2 / PADDING + 2) * PADDING;
    double *memory = malloc(2 * (half + PADDING) * sizeof *memory);
    if (!memory) return NO_MEMORY;
    double *scratch = aligned(memory);
    for (int64_t row = 0; row < table.rows; row++) {
        for (int stage = 1; stage < bands.count; stage++) {
            int band = is_inverse ? stage : bands.count - stage;
            (is_inverse ? merge : split)(row_of(table, row), bands.edges[band], band_length(&bands, band),
                                         scratch + PADDING, scratch + PADDING + half);
        }
    }
    free(memory);
    return OK;
}

int64_t lossy_forward_wavelet(Table table) { return transform(table, false); }
int64_t lossy_inverse_wavelet(Table table) { return transform(table, true); }

EXPORT int64_t ecg_lossy_wavelet(double *values, int64_t rows, int64_t columns, int64_t is_inverse) {
    return transform((Table){values, rows, columns}, is_inverse);
}
