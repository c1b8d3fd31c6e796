/* The inner loops of the weighted least squares that fits a lead's predictor. */
#include <math.h>
#include <stdlib.h>

#include "lossless/predictor.h"

enum { NEARBY = 10 };

/* Fill a row of `design` for each term, in steps, with a column for each of `times` times its entry in `weights`. */
EXPORT int64_t ecg_gather_terms(const int32_t *history, int64_t rows, int64_t width, const int64_t *fields,
                                int64_t field_count, const int64_t *times, int64_t count, const float *weights,
                                int64_t weight_count, float *restrict design, int64_t design_count) {
    const Term *terms = (const Term *)fields;
    int64_t term_count = field_count / FIELDS(Term);
    REQUIRE(weight_count == count && design_count == term_count * count);
    for (int64_t term = 0; term < term_count; term++)
        REQUIRE(0 <= terms[term].row && terms[term].row < rows && abs_int(terms[term].lag) <= MARGIN);
    /* Times mostly follow each other, so they are copied a stretch at a time. */
    for (int64_t start = 0, stop = 1; start < count; start = stop++) {
        while (stop < count && times[stop] == times[stop - 1] + 1) stop++;
        REQUIRE(times[start] >= 0 && times[stop - 1] < width - 2 * (int64_t)MARGIN);
        for (int64_t term = 0; term < term_count; term++) {
            const int32_t *source = history + terms[term].row * width + MARGIN + times[start] - terms[term].lag;
            float *out = design + term * count + start;
            for (int64_t at = 0; at < stop - start; at++)
                out[at] = (float)source[at] * (weights[start + at] * (1.0F / HISTORY_UNIT));
        }
    }
    return OK;
}

/* The root of each row's weight under a Student t, with the scale taken from the residuals nearby. */
EXPORT int64_t ecg_weigh_rows(const float *residuals, int64_t count, double step, float *restrict weights,
                              int64_t weight_count) {
    REQUIRE(weight_count == count && count > 0);
    double total = 0;
    for (int64_t at = -NEARBY; at < NEARBY; at++) total += fabsf(residuals[clamp_int(at, 0, count - 1)]);
    for (int64_t at = 0; at < count; at++) {
        weights[at] = (float)total / (2 * NEARBY);
        total += (double)fabsf(residuals[min_int(at + NEARBY, count - 1)]) - fabsf(residuals[max_int(at - NEARBY, 0)]);
    }
    float floor = (float)(0.3 * step * step);
    for (int64_t at = 0; at < count; at++)
        weights[at] = 1 / sqrtf(1.3F * weights[at] * weights[at] + floor + residuals[at] * residuals[at] * (1.0F / 7));
    return OK;
}

/* Turn a Gram matrix into its lower Cholesky factor, and fill the least-squares `weights` for its last row.
 *
 * A term that rounding has made look impossible is damped, where a library would give up on all of them.
 */
EXPORT int64_t ecg_solve_gram(double *gram, int64_t rows, int64_t width, double damping, double ridge, double *weights,
                              int64_t size) {
    REQUIRE(rows == size + 1 && width == rows);
    for (int64_t column = 0; column < size; column++) {
        double *pivot = gram + column * width;
        pivot[column] += pivot[column] * damping + ridge;
        for (int64_t row = column; row <= size; row++) {
            double *entries = gram + row * width, explained = 0;
#pragma omp simd reduction(+ : explained)
            for (int64_t inner = 0; inner < column; inner++) explained += entries[inner] * pivot[inner];
            double rest = entries[column] - explained;
            entries[column] = row > column ? rest / pivot[column] : sqrt(rest > 1 ? rest : pivot[column]);
        }
    }
    for (int64_t column = size - 1; column >= 0; column--) {
        double rest = gram[size * width + column], diagonal = gram[column * width + column];
        for (int64_t row = column + 1; row < size; row++) rest -= gram[row * width + column] * weights[row];
        weights[column] = fabs(rest) < 1e3 * diagonal ? rest / diagonal : 0;
    }
    return OK;
}

/* The bits of the residuals that an error in a weight costs, plus those of the weight. */
static double weight_bits(double precision, double wanted, double value) {
    double error = precision * (wanted - value);
    return 0.5 / log(2) * error * error + (value != 0 ? 1.5 + 1.5 * log2(fabs(value)) : 0);
}

/* Round to multiples of 2^-shift: the last weight first, with the others making up for it (Babai 1986), and leaning to
 * cheap values. `factor` is from ecg_solve_gram, and times `scale` gives the inverse of a weight's standard error. */
EXPORT int64_t ecg_round_weights(const double *factor, int64_t rows, int64_t width, double scale, const double *weights,
                                 int64_t size, int64_t shift, int32_t *rounded, int64_t rounded_count) {
    REQUIRE(rows == size + 1 && width == rows && rounded_count == size && 0 <= shift && shift <= WEIGHT_BITS);
    double unit = (double)power_of_two(shift), limit = WEIGHT_LIMIT >> (WEIGHT_BITS - shift);
    for (int64_t term = size - 1; term >= 0; term--) {
        double wanted = weights[term] * unit, diagonal = factor[term * width + term], pull = 0, best = 0;
        for (int64_t later = term + 1; later < size; later++)
            pull += factor[later * width + term] * (weights[later] * unit - (rounded[later] >> (WEIGHT_BITS - shift)));
        wanted += pull / diagonal;
        double nearest = isfinite(wanted) ? rint(fmin(fmax(wanted, -limit), limit)) : 0;
        const double choices[] = {nearest, nearest - (nearest > 0) + (nearest < 0)},
                     precision = diagonal * scale / unit;
        for (int at = 0; at < 2; at++)
            if (weight_bits(precision, wanted, choices[at]) < weight_bits(precision, wanted, best)) best = choices[at];
        rounded[term] = (int32_t)best * (1 << (WEIGHT_BITS - shift));
    }
    return OK;
}
