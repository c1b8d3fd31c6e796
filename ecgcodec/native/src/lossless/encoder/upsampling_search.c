/* Test windows for upsampling, estimate the samples at the coarse rate, and round those as the exporter's input was. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "lossless/layer.h"

enum { WINDOW = 64, WINDOWS = 5, BANDS = 4, RESPONSE_REACH = 4, SWEEPS = 4, LONGEST_MOVE = 3, MAX_PERIOD = 25 };

/* Rounding leaves a variance of 1/12, and a little more when its direction goes by the sign. */
static const double NOISE = 0.125;

/* A ratio and curve, and the rows of `directions` that span the null space of its windows. */
typedef struct {
    int64_t stride, period, curve, first, stop;
} Test;

/* The energy of a window in a test's null space, or -1 as soon as that is more than rounding leaves. */
static double null_energy(const Test *test, const float *directions, const float *window) {
    double energy = 0;
    for (int64_t row = test->first; row < test->stop; row++) {
        float along = 0;
#pragma omp simd reduction(+ : along)
        for (int at = 0; at < WINDOW; at++) along += directions[row * WINDOW + at] * window[at];
        energy += along * along;
        if (energy > NOISE * (8 + 1.5 * (double)(row - test->first))) return -1;
    }
    return energy;
}

/* The test and phase that fit best at the lowest ratio that fits at all, as 1 + test * MAX_PERIOD + phase, or 0.
 *
 * `windows` is (WINDOWS, 2 WINDOW), padded with zeros, and `origins` are the samples at which they start. One may fail.
 */
EXPORT int64_t ecg_match_upsampling(const float *windows, int64_t window_values, const int64_t *origins,
                                    int64_t origin_count, const int64_t *fields, int64_t field_count,
                                    const float *directions, int64_t rows, int64_t width) {
    REQUIRE(window_values == (int64_t)WINDOWS * 2 * WINDOW && origin_count == WINDOWS && width == WINDOW);
    const Test *tests = (const Test *)fields, *best = NULL;
    int64_t phase = 0;
    double least = NOISE;
    for (const Test *test = tests; test < tests + field_count / FIELDS(Test); test++) {
        int64_t period = test->period;
        REQUIRE(0 < period && period <= MAX_PERIOD && 0 <= test->first && test->stop <= rows);
        if (best && (best->stride != test->stride || best->period != period)) break;
        for (int64_t aligned = 0; aligned < period; aligned++) {
            double total = 0;
            int failed = 0;
            for (int64_t at = 0; at < WINDOWS && failed <= 1; at++) {
                int64_t skipped = (aligned + period - origins[at] % period) % period;
                double energy = null_energy(test, directions, windows + at * 2 * WINDOW + skipped);
                failed += energy < 0;
                total += energy < 0 ? 0 : energy;
            }
            double noise = total / (double)((test->stop - test->first) * (WINDOWS - failed)) + 0.02 * failed;
            if (failed > 1 || !(noise < least)) continue;
            best = test;
            phase = (period - aligned) * test->stride % period;
            least = noise;
        }
    }
    return best ? 1 + (best - tests) * MAX_PERIOD + phase : 0;
}

/* Factor a symmetric banded matrix, (size, BANDS) from the diagonal down, as L D L'. The diagonal becomes 1 / D. */
EXPORT int64_t ecg_factor_banded(double *bands, int64_t size, int64_t width) {
    REQUIRE(width == BANDS);
    for (int64_t column = 0; column < size; column++) {
        double *entries = bands + column * BANDS;
        entries[0] = 1 / entries[0];
        for (int64_t down = 1; down < min_int(BANDS, size - column); down++) {
            double multiplier = entries[down] * entries[0];
            for (int64_t band = down; band < BANDS; band++)
                entries[down * BANDS + band - down] -= multiplier * entries[band];
            entries[down] = multiplier;
        }
    }
    return OK;
}

/* Least squares: the `coefficients` of a curve in which sample i has `basis[i]` on the BANDS from `firsts[i]`. */
EXPORT int64_t ecg_fit_curve(const int32_t *samples, int64_t n, const int64_t *firsts, int64_t first_count,
                             const double *basis, int64_t basis_count, const double *factor, int64_t factor_count,
                             double *restrict coefficients, int64_t size) {
    REQUIRE(first_count == n && basis_count == n * BANDS && factor_count == size * BANDS);
    double open[BANDS] = {0}; /* The sums that samples still add to, during forward substitution. */
    for (int64_t at = 0, sample = 0; at < size; at++) {
        for (; sample < n && firsts[sample] == at; sample++)
            for (int band = 0; band < BANDS; band++) open[band] += basis[sample * BANDS + band] * samples[sample];
        double solved = open[0];
        coefficients[at] = solved * factor[at * BANDS];
        for (int band = 1; band < BANDS; band++) open[band - 1] = open[band] - factor[at * BANDS + band] * solved;
        open[BANDS - 1] = 0;
    }
    double next = 0, second = 0, third = 0;
    for (int64_t at = size - 1; at >= 0; at--) {
        const double *entries = factor + at * BANDS;
        coefficients[at] = coefficients[at] - entries[3] * third - entries[2] * second - entries[1] * next;
        third = second;
        second = next;
        next = coefficients[at];
    }
    return OK;
}

/* How far an error is past what rounding can explain. */
static inline double excess(double error) { return fabs(error) > 0.505 ? fabs(error) - 0.505 : 0; }

/* Add to `changes`, which start at sample `first`, `sign` times the curve through a unit sample at `moved`. */
static void add_response(const Upsampling *upsampling, const double *response, int64_t moved, int sign, int64_t first,
                         double *changes, int64_t count) {
    int64_t place = first * upsampling->stride + upsampling->phase - (moved - RESPONSE_REACH) * upsampling->period;
    for (int64_t at = 0; at < count; at++, place += upsampling->stride)
        if (0 <= place && place < upsampling->period * 2 * RESPONSE_REACH) changes[at] += sign * response[place];
}

/* Try moving one to LONGEST_MOVE coarse samples from `at` by 1, in turn up and down, which the errors show least. */
static void try_moves(const Upsampling *upsampling, const double *response, int32_t *coarse, int64_t at, int64_t length,
                      double *errors, int64_t n) {
    int64_t stride = upsampling->stride, period = upsampling->period, best_length = 0;
    int64_t first = max_int(divide_down((at - RESPONSE_REACH) * period - upsampling->phase, stride) + 1, 0);
    int64_t count = min_int(((at + RESPONSE_REACH + 2) * period - upsampling->phase) / stride, n) - first;
    double changes[(2 * RESPONSE_REACH + LONGEST_MOVE) * MAX_PERIOD], least = 0;
    for (int64_t index = 0; index < count; index++) least += excess(errors[first + index]);
    if (!(least > 0)) return;
    memset(changes, 0, (size_t)count * sizeof *changes);
    int sign = 0;
    for (int64_t moves = 1; moves <= min_int(LONGEST_MOVE, length - at); moves++) {
        add_response(upsampling, response, at + moves - 1, moves % 2 ? 1 : -1, first, changes, count);
        double up = 0, down = 0;
#pragma omp simd reduction(+ : up, down)
        for (int64_t index = 0; index < count; index++) {
            up += excess(errors[first + index] - changes[index]);
            down += excess(errors[first + index] + changes[index]);
        }
        if (up >= least && down >= least) continue;
        least = up < down ? up : down;
        sign = up < down ? 1 : -1;
        best_length = moves;
    }
    for (int64_t moved = at; moved < at + best_length; moved++, sign = -sign) {
        coarse[moved] = wrap((int64_t)coarse[moved] + sign);
        add_response(upsampling, response, moved, -sign, first, errors + first, count);
    }
}

/* Coordinate descent on `coarse`, towards a curve that rounds to the samples. `errors` are the samples less the curve.
 * `response` is the curve through one unit sample, in steps of 1 / period. */
EXPORT int64_t ecg_refine_coarse(const int64_t *fields, int64_t field_count, const double *response,
                                 int64_t response_count, int32_t *coarse, int64_t length, double *errors, int64_t n) {
    const Upsampling *upsampling = (const Upsampling *)fields;
    REQUIRE(field_count == FIELDS(Upsampling) && upsampling->stride > 0 && upsampling->period <= MAX_PERIOD);
    REQUIRE(response_count == upsampling->period * 2 * RESPONSE_REACH && upsampling->phase < upsampling->period);
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int64_t at = 0; at < length; at++) try_moves(upsampling, response, coarse, at, length, errors, n);
    return OK;
}
