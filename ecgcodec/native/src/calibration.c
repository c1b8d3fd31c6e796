/* Stored integers to physical values. An invalid marker of NaN equals no sample. */
#include <math.h>
#include <string.h>

#include "core.h"

typedef struct {
    double baseline, gain, invalid;
} Calibration;

typedef struct {
    double row, baseline, scale, invalid;
} Column;

/* The samples and signals that are converted together, so that their interleaved output stays in the L1 cache. */
enum { TILE = 256, GROUP = 4 };

static bool has_marker(const int32_t *stored, int64_t count, double invalid) {
    if (!(invalid >= INT32_MIN && invalid <= INT32_MAX)) return false;
    int32_t marker = (int32_t)invalid, found = 0;
    for (int64_t at = 0; at < count; at++) found |= stored[at] == marker;
    return found;
}

static void calibrate_row(const int32_t *stored, int64_t count, Calibration signal, double *physical) {
    for (int64_t at = 0; at < count; at++) physical[at] = (stored[at] - signal.baseline) / signal.gain;
    if (!has_marker(stored, count, signal.invalid)) return;
    for (int64_t at = 0; at < count; at++) {
        if (stored[at] == signal.invalid) physical[at] = NAN;
    }
}

EXPORT int64_t ecg_calibrate(const int32_t *stored, int64_t count, double baseline, double gain, double invalid,
                             double *physical, int64_t physical_count) {
    REQUIRE(physical_count == count);
    calibrate_row(stored, count, (Calibration){baseline, gain, invalid}, physical);
    return OK;
}

/* `stored` and `physical` have one row for each Calibration in `table`. */
EXPORT int64_t ecg_calibrate_rows(const int32_t *stored, int64_t count, const double *table, int64_t rows,
                                  int64_t fields, double *physical, int64_t physical_count) {
    REQUIRE(fields == sizeof(Calibration) / sizeof(double) && rows > 0);
    REQUIRE(physical_count == count && count % rows == 0);
    const Calibration *signals = (const Calibration *)table;
    int64_t length = count / rows;
    for (int64_t row = 0; row < rows; row++) {
        calibrate_row(stored + row * length, length, signals[row], physical + row * length);
    }
    return OK;
}

static void calibrate_tile(const int32_t *stored, int64_t count, Column column, float *values) {
    for (int64_t at = 0; at < count; at++) values[at] = (float)((stored[at] - column.baseline) * column.scale);
    if (!has_marker(stored, count, column.invalid)) return;
    for (int64_t at = 0; at < count; at++) values[at] = stored[at] == column.invalid ? NAN : values[at];
}

/* A full group is interleaved in vector registers first, and then stored with one move a sample. */
static void interleave_tile(float values[GROUP][TILE], int64_t width, int64_t count, float *out, int64_t stride) {
    if (width < GROUP) {
        for (int64_t column = 0; column < width; column++) {
            for (int64_t at = 0; at < count; at++) out[at * stride + column] = values[column][at];
        }
        return;
    }
    float packed[TILE][GROUP];
    for (int64_t at = 0; at < count; at++) {
        for (int column = 0; column < GROUP; column++) packed[at][column] = values[column][at];
    }
    for (int64_t at = 0; at < count; at++) memcpy(out + at * stride, packed[at], sizeof packed[at]);
}

/* `out` has a row for each sample, with one value for each Column in `table`. */
EXPORT int64_t ecg_calibrate_interleaved(const int32_t *stored, int64_t rows, int64_t length, const double *table,
                                         int64_t count, int64_t fields, float *out, int64_t out_count) {
    REQUIRE(fields == sizeof(Column) / sizeof(double) && out_count == length * count);
    const Column *columns = (const Column *)table;
    for (int64_t at = 0; at < count; at++) REQUIRE(columns[at].row >= 0 && columns[at].row < (double)rows);
    for (int64_t first = 0; first < length; first += TILE) {
        for (int64_t group = 0; group < count; group += GROUP) {
            float values[GROUP][TILE];
            int64_t width = min_int(GROUP, count - group), samples = min_int(TILE, length - first);
            for (int64_t at = 0; at < width; at++) {
                Column column = columns[group + at];
                calibrate_tile(stored + (int64_t)column.row * length + first, samples, column, values[at]);
            }
            interleave_tile(values, width, samples, out + first * count + group, count);
        }
    }
    return OK;
}
