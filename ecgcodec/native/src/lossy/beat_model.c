/* The beat model: a mean beat and a few basis vectors, added at each beat with that beat's weights. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lossy/synthesis.h"

enum { RECENT_INTERVALS = 7, TAP_SHIFT = 3, LONGEST_INTERVAL = 1 << 30 };
enum { OUTLIER_SHIFT = 3 }; /* An interval further than an eighth from the median predicts nothing. */

static int64_t median_of(const int64_t recent[RECENT_INTERVALS]) {
    int64_t median = 0;
    for (int one = 0; one < RECENT_INTERVALS; one++) {
        int below = 0;
        for (int other = 0; other < RECENT_INTERVALS; other++) below += recent[other] < recent[one];
        if (below <= RECENT_INTERVALS / 2) median = max_int(median, recent[one]);
    }
    return median;
}

/* Turn prediction residuals into intervals, in place. Given `features`, turn intervals into residuals instead, and
 * note for each the recent median and the MAX_TAPS deviations from it. */
void lossy_predict_intervals(int64_t *values, int64_t count, int64_t median, const int64_t *taps, int64_t *features) {
    int64_t recent[RECENT_INTERVALS];
    for (int at = 0; at < RECENT_INTERVALS; at++) recent[at] = median;
    for (int64_t beat = 0; beat < count; beat++) {
        int64_t total = 1 << (TAP_SHIFT - 1);
        median = median_of(recent);
        if (features) *features++ = median;
        for (int tap = 0; tap < MAX_TAPS; tap++) {
            int64_t deviation = llabs(recent[tap] - median) <= median >> OUTLIER_SHIFT ? recent[tap] - median : 0;
            total += taps[tap] * deviation;
            if (features) *features++ = deviation;
        }
        int64_t prediction = median + (total >> TAP_SHIFT);
        memmove(recent + 1, recent, sizeof recent - sizeof *recent);
        recent[0] = clamp_int(features ? values[beat] : values[beat] + prediction, 0, LONGEST_INTERVAL);
        values[beat] = features ? recent[0] - prediction : recent[0];
    }
}

static void normalise(Table shape) {
    double energy = 0;
    for (int64_t first = 0; first < shape.columns; first += CHUNK) {
        int64_t count = min_int(CHUNK, shape.columns - first);
        double squares[CHUNK] = {0};
        for (int64_t axis = 0; axis < shape.rows; axis++) {
            const double *row = row_of(shape, axis) + first;
            for (int64_t at = 0; at < count; at++) squares[at] += row[at] * row[at];
        }
        for (int64_t at = 0; at < count; at++) energy += squares[at];
    }
    double gain = energy > 0 ? 1 / sqrt(energy) : 0;
    for (int64_t at = 0; at < shape.rows * shape.columns; at++) shape.at[at] *= gain;
}

/* Turn the quantised mean and vectors into waveforms, in place, and fill the implicit vectors. */
int64_t lossy_make_shapes(Table shapes, double mean_step, Table basis) {
    int64_t axes = basis.rows, width = shapes.columns;
    for (int64_t index = 0; index < shapes.rows / axes; index++) {
        Table shape = {row_of(shapes, index * axes), axes, width};
        if (index == 1) {
            memset(shape.at, 0, axes * width * sizeof *shape.at);
            for (int64_t axis = 0; axis < axes; axis++) {
                const double *restrict mean = row_of(shapes, axis);
                double *restrict slope = row_of(shape, axis);
                for (int64_t at = 2; at < width - 2; at++)
                    slope[at] = 6 * (mean[at + 1] - mean[at - 1]) - (mean[at + 2] - mean[at - 2]);
            }
        } else if (index == 2) {
            memcpy(shape.at, shapes.at, axes * width * sizeof *shape.at);
        } else {
            lossy_mix(shape, 0, width, index ? 1 : mean_step, basis);
            TRY(lossy_inverse_wavelet(shape));
        }
        if (index) normalise(shape);
    }
    return OK;
}

/* A beat's gain at each place, which fades out as the next beat fades in. Returns the window's length. */
int64_t lossy_fill_window(const BeatTimes *times, int64_t beat, double *window) {
    int64_t end = times->width;
    if (beat + 1 < times->count) end = min_int(end, times->starts[beat + 1] - times->starts[beat] + times->fade);
    for (int64_t at = 0; at < end; at++) window[at] = 1;
    for (int64_t at = 0; at < times->fade; at++) {
        double share = ((double)at + 0.5) / (double)times->fade, gain = share * share * (3 - 2 * share);
        window[at] *= gain;
        window[end - 1 - at] *= gain;
    }
    return end;
}

/* At each beat, add `sign` times the mean plus the weighted vectors, under the beat's window. */
int64_t lossy_add_beats(Table out, const BeatTimes *times, Table shapes, Table weights, double step, double sign) {
    double *window = calloc(2 * times->width, sizeof *window);
    if (!window) return NO_MEMORY;
    double *wave = window + times->width;
    for (int64_t beat = 0; beat < times->count; beat++) {
        int64_t start = times->starts[beat], first = max_int(0, -start);
        int64_t count = min_int(lossy_fill_window(times, beat, window), out.columns - start) - first;
        if (count <= 0) continue;
        for (int64_t at = first; sign < 0 && at < first + count; at++) window[at] = -window[at];
        for (int64_t axis = 0; axis < out.rows; axis++) {
            Terms terms;
            terms.count = 0;
            add_term(&terms, row_of(shapes, axis), 1);
            for (int64_t vector = 0; vector < weights.rows; vector++)
                add_term(&terms, row_of(shapes, (1 + vector) * out.rows + axis), row_of(weights, vector)[beat] * step);
            lossy_sum_terms(&terms, first, count, wave);
            double *restrict samples = row_of(out, axis) + (start + first);
            for (int64_t at = 0; at < count; at++) samples[at] += window[first + at] * wave[at];
        }
    }
    free(window);
    return OK;
}
