/* Coordinate descent under a max-error bound: change values by one step wherever that lowers bits plus a penalty.
 *
 * Errors are shares of the bound, a row a lead, with LANES spare columns at the end. */
#include <math.h>
#include <stdlib.h>

#include "lossy/layer.h"

enum { LANES = 8, NEAR_EDGE = 4, RATED_SIZES = 8 };
static const double LEAST_GRADIENT = 2;
static const float CURVATURE_MEMORY = 0.6F;

/* The error at which the penalty starts, its bits for each squared unit beyond, those for passing the bound, its cap.
 */
typedef struct {
    float start, gain, passing, cap;
} Penalty;

/* One coefficient's synthesis function: a waveform in time, times a gain on each lead. */
typedef struct {
    float *errors;
    const float *wave;
    const double *gains;
    int64_t length, leads, stride;
} Synthesis;

static inline float penalty_of(Penalty penalty, float error) {
    float size = fabsf(error), beyond = size > penalty.start ? size - penalty.start : 0;
    float bits = penalty.gain * beyond * beyond + (size > 1 ? penalty.passing : 0), most = penalty.cap + beyond;
    return bits < most ? bits : most;
}

static float penalty_change(Penalty penalty, const Synthesis *function, int sign) {
    float totals[LANES] = {0}, total = 0;
    for (int64_t lead = 0; lead < function->leads; lead++) {
        const float *errors = function->errors + lead * function->stride;
        float gain = (float)(sign * function->gains[lead]);
        for (int64_t first = 0; first < function->length; first += LANES) {
#pragma omp simd
            for (int lane = 0; lane < LANES; lane++) {
                float error = errors[first + lane];
                totals[lane] +=
                    penalty_of(penalty, error + gain * function->wave[first + lane]) - penalty_of(penalty, error);
            }
        }
    }
    for (int lane = 0; lane < LANES; lane++) total += totals[lane];
    return total;
}

static void add_function(const Synthesis *function, int sign) {
    for (int64_t lead = 0; lead < function->leads; lead++) {
        float *restrict errors = function->errors + lead * function->stride,
                        gain = (float)(sign * function->gains[lead]);
        for (int64_t at = 0; at < function->length; at++) errors[at] += gain * function->wave[at];
    }
}

/* Fill `gradient` (leads, length) with the wavelet coefficients of the penalty's derivative by each error. */
EXPORT int64_t ecg_lossy_penalty_gradient(const float *errors, int64_t count, double start, double gain, double passing,
                                          double *gradient, int64_t leads, int64_t length) {
    REQUIRE(count == leads * (length + LANES));
    float from = (float)start, rise = (float)(2 * gain), jump = (float)(4 * passing);
    for (int64_t lead = 0; lead < leads; lead++, errors += length + LANES, gradient += length) {
        for (int64_t at = 0; at < length; at++) {
            float size = fabsf(errors[at]);
            gradient[at] = copysignf((size > from ? rise * (size - from) : 0) + (size > 1 ? jump : 0), errors[at]);
        }
        TRY(lossy_forward_wavelet((Table){gradient, 1, length}));
    }
    return OK;
}

/* One pass over the band of one level. A change is tried only if the gradient, and the curvature that the last trial
 * met, leave it a chance. `directions` has each row's gains, and `rates` the bits of each magnitude by logit. `waves`
 * has the band's waveforms for a shorter row, and `spans` the first place and the length of each. */
EXPORT int64_t ecg_lossy_descend(float *errors, int64_t error_count, double *values, int64_t leads, int64_t length,
                                 const int16_t *logits, int64_t logit_count, float *curvatures, int64_t curvature_count,
                                 const double *gradient, int64_t gradient_count, const double *rates,
                                 int64_t rate_count, double start, double gain, double passing, double cap,
                                 const double *directions, int64_t direction_count, int64_t level, const float *waves,
                                 int64_t wave_count, int64_t wave_length, const int64_t *spans, int64_t span_count) {
    Bands bands = lossy_bands(length);
    REQUIRE(leads <= LOSSY_MAX_LEADS && error_count == leads * (length + LANES) && direction_count == leads * leads);
    REQUIRE(logit_count == leads * length && curvature_count == logit_count && gradient_count == logit_count);
    REQUIRE(rate_count == (int64_t)LOGITS * (RATED_SIZES + 1) && span_count == 2 * wave_count);
    REQUIRE(level >= 1 && level < bands.count);
    Penalty penalty = {(float)start, (float)gain, (float)passing, (float)cap};
    int64_t first = bands.edges[bands.count - level], count = band_length(&bands, bands.count - (int)level);
    REQUIRE(wave_count <= count && (wave_count == count || wave_count > NEAR_EDGE));
    for (int64_t row = 0; row < leads; row++) {
        double slopes[CHUNK];
        for (int64_t index = 0, at = row * length + first; index < count; index++, at++) {
            if (index % CHUNK == 0) {
                Terms terms;
                terms.count = 0;
                for (int64_t lead = 0; lead < leads; lead++)
                    add_term(&terms, gradient + lead * length + first + index, directions[row * leads + lead]);
                lossy_sum_terms(&terms, slopes, min_int(CHUNK, count - index));
            }
            double value = values[at], slope = slopes[index % CHUNK];
            if (value == 0 && fabs(slope) < LEAST_GRADIENT) continue;
            curvatures[at] *= CURVATURE_MEMORY;
            const double *bits = rates + (limit_logit(logits[at]) + LOGIT_LIMIT) * (int64_t)(RATED_SIZES + 1);
            int rated = (int)clamp_int((int64_t)value, 1 - RATED_SIZES, RATED_SIZES - 1);
            for (int sign = -1; sign <= 1; sign += 2) {
                double more_bits = bits[abs(rated + sign)] - bits[abs(rated)];
                if (more_bits + sign * slope + curvatures[at] >= 0) continue;
                int64_t wave = max_int(min_int(index, NEAR_EDGE), index - (count - wave_count));
                int64_t from = spans[2 * wave], span = spans[2 * wave + 1], time = ((index - wave) << level) + from;
                REQUIRE(from >= 0 && span % LANES == 0 && from + span <= wave_length && time + span <= length + LANES);
                Synthesis function = {
                    errors + time, waves + wave * wave_length + from, directions + row * leads, span, leads,
                    length + LANES};
                double change = penalty_change(penalty, &function, sign);
                curvatures[at] = (float)fmax(change - sign * slope, 0);
                if (more_bits + change >= 0) continue;
                values[at] += sign;
                add_function(&function, sign);
                break;
            }
        }
    }
    return OK;
}
