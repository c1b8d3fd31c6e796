/* The inner loops of the beat fit and the lead basis fit. */
#include <math.h>
#include <stdlib.h>

#include "lossy/synthesis.h"

/* Four at a time, so that only one addition in four waits for the one before. */
static void running_sums(const double *restrict values, int64_t count, double *restrict sums) {
    double total = 0;
    int64_t at = 0;
    for (; at + 4 <= count; at += 4) {
        double two = values[at] + values[at + 1], three = two + values[at + 2];
        sums[at] = total + values[at];
        sums[at + 1] = total + two;
        sums[at + 2] = total + three;
        sums[at + 3] = total += three + values[at + 3];
    }
    for (; at < count; at++) sums[at] = total += values[at];
}

/* The mean of the values within `reach` of each. `sums` has room for count + 1, and `means` may be `values`. */
static void moving_mean(const double *values, int64_t count, int64_t reach, double *restrict sums, double *means) {
    sums[0] = 0;
    running_sums(values, count, sums + 1);
    double share = 1 / (double)(2 * reach + 1);
    for (int64_t at = reach; at < count - reach; at++) means[at] = (sums[at + reach + 1] - sums[at - reach]) * share;
    for (int64_t at = 0; at < min_int(reach, count); at++) {
        int64_t span = min_int(at + reach + 1, count);
        means[at] = sums[span] / (double)span;
        means[count - 1 - at] = (sums[count] - sums[count - span]) / (double)span;
    }
}

/* Fill `beats` (beats, axes, width) with the samples less their baseline, under each beat's window.
 * The baseline is two passes of a moving mean. `windows` (beats, width) is zero beforehand, and gets the gains. */
EXPORT int64_t ecg_lossy_cut_beats(const double *samples, int64_t axes, int64_t length, int64_t reach,
                                   const int64_t *starts, int64_t count, int64_t fade, double *windows, int64_t rows,
                                   int64_t width, double *beats, int64_t size) {
    BeatTimes times = {starts, count, width, 0, fade};
    REQUIRE(are_ordered(&times) && reach >= 1 && rows == count && size == count * axes * width);
    double *baseline = malloc((2 * length + 1) * sizeof *baseline);
    if (!baseline) return NO_MEMORY;
    for (int64_t beat = 0; beat < count; beat++) lossy_fill_window(&times, beat, windows + beat * width);
    for (int64_t axis = 0; axis < axes; axis++) {
        const double *row = samples + axis * length;
        moving_mean(row, length, reach, baseline + length, baseline);
        moving_mean(baseline, length, reach, baseline + length, baseline);
        for (int64_t beat = 0; beat < count; beat++) {
            int64_t start = starts[beat], end = min_int(width, length - start);
            double *restrict out = beats + (beat * axes + axis) * width;
            if (start < 0 || end < width) memset(out, 0, width * sizeof *out);
            for (int64_t at = max_int(0, -start); at < end; at++)
                out[at] = (row[start + at] - baseline[start + at]) * windows[beat * width + at];
        }
    }
    free(baseline);
    return OK;
}

/* Weigh each value by 1 / (knee + the energy around it). Then make one Jacobi sweep: rotate each pair of rows of
 * `values`, and of `basis`, to lower the sum of weights * values^2. */
EXPORT int64_t ecg_lossy_jacobi_sweep(float *values, int64_t axes, int64_t columns, double knee, float *weights,
                                      int64_t count, double *basis, int64_t size) {
    REQUIRE(count == axes * columns && size == axes * axes && columns >= 1);
    for (int64_t at = 1; at < count - 1; at++) {
        float beside = values[at - 1] * values[at - 1] + values[at + 1] * values[at + 1];
        weights[at] = 1 / ((float)knee + values[at] * values[at] / 2 + beside / 4);
    }
    for (int64_t first = 0, last = columns - 1; last < count; first += columns, last += columns) {
        weights[first] = 1 / ((float)knee + values[first] * values[first]);
        weights[last] = 1 / ((float)knee + values[last] * values[last]);
    }
    for (int64_t first = 0; first < axes; first++) {
        for (int64_t second = first + 1; second < axes; second++) {
            float *restrict a = values + first * columns, *restrict b = values + second * columns, level = 0, tilt = 0;
#pragma omp simd reduction(+ : level, tilt)
            for (int64_t at = 0; at < columns; at++) {
                float difference = weights[first * columns + at] - weights[second * columns + at];
                level += difference * (b[at] * b[at] - a[at] * a[at]);
                tilt -= difference * a[at] * b[at];
            }
            double tangent = tanf(atan2f(2 * tilt, level) / 4);
            float cosine = (float)angle_of(tangent).cosine, sine = (float)angle_of(tangent).sine;
            lossy_rotate((Table){basis, axes, axes}, first, second, tangent);
            for (int64_t at = 0; at < columns; at++) {
                float one = a[at], other = b[at];
                a[at] = cosine * one + sine * other;
                b[at] = cosine * other - sine * one;
            }
        }
    }
    return OK;
}

/* Quantised rotations that bring the axes near `basis`, each making up for the rounding of those before it. `stages`
 * starts with the identity, and gets the axes after each row of `tangents`. */
EXPORT int64_t ecg_lossy_quantise_basis(const double *basis, int64_t axes, int64_t columns, const int64_t *precisions,
                                        int64_t count, int64_t *tangents, int64_t size, double *stages, int64_t room) {
    REQUIRE(columns == axes && count == axes - 1 && size == count * axes && room == axes * axes * axes);
    for (int64_t axis = 0; axis < count; axis++) {
        Table stage = {stages + (axis + 1) * axes * axes, axes, axes};
        memcpy(stage.at, stage.at - axes * axes, axes * axes * sizeof *stage.at);
        double unit = exp2((double)precisions[axis]);
        for (int64_t later = axis + 1; later < axes; later++) {
            double along = 0, across = 0;
            for (int64_t at = 0; at < axes; at++) {
                along += row_of(stage, axis)[at] * basis[axis * axes + at];
                across += row_of(stage, later)[at] * basis[axis * axes + at];
            }
            double half_angle = atan2(along >= 0 ? across : -across, fabs(along)) / 2;
            tangents[axis * axes + later] = llround(tan(half_angle) * unit);
            lossy_rotate(stage, axis, later, (double)tangents[axis * axes + later] / unit);
        }
    }
    return OK;
}
