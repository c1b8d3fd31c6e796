/* Smoothing and resampling for the repair. Twin of repair/filters.py. */
#include <math.h>
#include <stdlib.h>

#include "core.h"

enum { BOX_PASSES = 3, LOBES = 3, TABLE_STEPS = 1024 };
static const double LEAST_WEIGHT = 1e-6;

typedef struct {
    double total, weight;
} Mean;

/* A moving average of `half` samples on each side, with zeros past the ends. */
static void box_filter(const Mean *in, Mean *out, int64_t count, int64_t half) {
    double scale = 1.0 / (double)(2 * half + 1);
    Mean sum = {0, 0};
    for (int64_t at = 0; at < min_int(half, count); at++) {
        sum.total += in[at].total;
        sum.weight += in[at].weight;
    }
    for (int64_t at = 0; at < count; at++) {
        Mean zero = {0, 0};
        Mean enters = at + half < count ? in[at + half] : zero, leaves = at > half ? in[at - half - 1] : zero;
        sum.total += enters.total - leaves.total;
        sum.weight += enters.weight - leaves.weight;
        out[at] = (Mean){sum.total * scale, sum.weight * scale};
    }
}

EXPORT int64_t ecg_smooth_rows(const double *values, int64_t rows, int64_t count, int64_t half, double *means,
                               int64_t means_count) {
    REQUIRE(half >= 0 && means_count == rows * count);
    Mean *buffer = calloc((size_t)(2 * count + 1), sizeof *buffer);
    if (!buffer) return NO_MEMORY;
    for (int64_t row = 0; row < rows; row++, values += count, means += count) {
        Mean *in = buffer, *out = buffer + count;
        for (int64_t at = 0; at < count; at++) in[at] = isnan(values[at]) ? (Mean){0, 0} : (Mean){values[at], 1};
        for (int pass = 0; pass < BOX_PASSES; pass++) {
            box_filter(in, out, count, half);
            Mean *done = out;
            out = in;
            in = done;
        }
        for (int64_t at = 0; at < count; at++)
            means[at] = in[at].weight > LEAST_WEIGHT ? in[at].total / in[at].weight : NAN;
    }
    free(buffer);
    return OK;
}

/* `table` holds the Lanczos kernel from 0 to LOBES, at TABLE_STEPS points a lobe. */
EXPORT int64_t ecg_lanczos(const double *values, int64_t count, double step, const double *table, int64_t table_count,
                           double *out, int64_t out_count) {
    REQUIRE(count > 0 && step > 0 && step < 1e12 && table_count >= LOBES * TABLE_STEPS + 2);
    double stretch = step > 1 ? step : 1, scale = TABLE_STEPS / stretch;
    for (int64_t at = 0; at < out_count; at++) {
        double centre = fmin((double)at * step, (double)(count - 1)), total = 0, weights = 0;
        int64_t first = max_int((int64_t)ceil(centre - LOBES * stretch), 0);
        int64_t end = min_int((int64_t)(centre + LOBES * stretch) + 1, count);
        for (int64_t source = first; source < end; source++) {
            double weight = table[(int64_t)(fabs((double)source - centre) * scale + 0.5)];
            total += weight * values[source];
            weights += weight;
        }
        out[at] = total / weights;
    }
    return OK;
}
