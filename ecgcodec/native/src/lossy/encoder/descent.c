/* Coordinate descent under a max-error bound: change values by one step wherever that lowers bits plus a penalty.
 *
 * Errors are 16-bit, with the bound at BOUND. Each lead's row of them has LANES spare columns at the end. They only
 * guide the search: the corrections come from an exact decoding afterwards. */
#include <math.h>
#include <stdlib.h>

#include "lossy/layer.h"

enum { BOUND = 2048, LANES = 16, NEAR_EDGE = 4, RATED_SIZES = 8, WAVE_ONE = 1 << 14 };
static const float LEAST_SLOPE = 2, CURVATURE_MEMORY = 0.4F;
static const float DOUBT_BITS = 4; /* How far the leads that are not yet added up may fall below their estimate. */

/* An error costs `gain` bits for each squared unit past `start`, up to `width`, and `passing` bits for passing BOUND.
 */
typedef struct {
    int16_t start, width;
    float gain, passing;
} Penalty;

/* What a row of coefficients adds to each lead, for the leads in order of falling gain. */
typedef struct {
    int64_t count, leads[LOSSY_MAX_LEADS];
    float gains[LOSSY_MAX_LEADS], shares[LOSSY_MAX_LEADS]; /* A share is of the squared gains, up to that lead. */
} Direction;

/* One band's pass. `waves` are its waveforms in a shorter row, and `spans` has the start and the length of each. */
typedef struct {
    Penalty penalty;
    int16_t *errors;
    const double *gradient, *rates;
    const int16_t *waves;
    const int64_t *spans;
    int64_t length, level, count, wave_count, wave_length;
} Descent;

/* One coefficient's waveform, and the first lead's errors under it. */
typedef struct {
    int16_t *errors;
    const int16_t *wave;
    int64_t span;
} Support;

static inline int16_t doubled_gain(float gain) {
    return (int16_t)clamp_int((int64_t)(2 * BOUND * gain), -INT16_MAX, INT16_MAX);
}

/* Both versions of these two functions add wave * gain / WAVE_ONE to the errors, for a gain that is given doubled.
 * `penalty_change` only sums what that would do. */
#ifdef __AVX2__
static inline __m256i shifted(const int16_t *errors, const int16_t *wave, int16_t gain) {
    __m256i change = _mm256_mulhrs_epi16(_mm256_loadu_si256((const __m256i *)wave), _mm256_set1_epi16(gain));
    return _mm256_adds_epi16(_mm256_loadu_si256((const __m256i *)errors), change);
}

static void shift_errors(int16_t *errors, const int16_t *wave, int64_t span, int16_t gain) {
    for (int64_t at = 0; at < span; at += LANES)
        _mm256_storeu_si256((__m256i *)(errors + at), shifted(errors + at, wave + at, gain));
}

static float penalty_change(const Penalty *penalty, const int16_t *errors, const int16_t *wave, int64_t span,
                            int16_t gain) {
    __m256i start = _mm256_set1_epi16(penalty->start), width = _mm256_set1_epi16(penalty->width);
    __m256i bound = _mm256_set1_epi16(BOUND), passed = _mm256_setzero_si256();
    __m256 squares = _mm256_setzero_ps();
    for (int64_t at = 0; at < span; at += LANES) {
        __m256i old = _mm256_abs_epi16(_mm256_loadu_si256((const __m256i *)(errors + at)));
        __m256i new = _mm256_abs_epi16(shifted(errors + at, wave + at, gain));
        __m256i was = _mm256_min_epu16(_mm256_subs_epu16(old, start), width);
        __m256i is = _mm256_min_epu16(_mm256_subs_epu16(new, start), width);
        squares = _mm256_add_ps(
            squares, _mm256_cvtepi32_ps(_mm256_madd_epi16(_mm256_sub_epi16(is, was), _mm256_add_epi16(is, was))));
        passed =
            _mm256_add_epi16(passed, _mm256_sub_epi16(_mm256_cmpgt_epi16(old, bound), _mm256_cmpgt_epi16(new, bound)));
    }
    __m256 counts = _mm256_cvtepi32_ps(_mm256_madd_epi16(passed, _mm256_set1_epi16(1)));
    __m256 eight = _mm256_fmadd_ps(squares, _mm256_set1_ps(penalty->gain),
                                   _mm256_mul_ps(counts, _mm256_set1_ps(penalty->passing)));
    __m128 four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps(eight, 1));
    __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)));
}
#else
static inline int16_t shifted(int16_t error, int16_t wave, int16_t gain) {
    return (int16_t)(error + ((wave * gain + WAVE_ONE) >> 15));
}

static void shift_errors(int16_t *errors, const int16_t *wave, int64_t span, int16_t gain) {
    for (int64_t at = 0; at < span; at++) errors[at] = shifted(errors[at], wave[at], gain);
}

static inline float penalty_of(const Penalty *penalty, int16_t error) {
    float size = fabsf((float)error), past = size > penalty->start ? size - penalty->start : 0;
    past = past < penalty->width ? past : penalty->width;
    return penalty->gain * past * past + (size > BOUND ? penalty->passing : 0);
}

static float penalty_change(const Penalty *penalty, const int16_t *errors, const int16_t *wave, int64_t span,
                            int16_t gain) {
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (int64_t at = 0; at < span; at++)
        total += penalty_of(penalty, shifted(errors[at], wave[at], gain)) - penalty_of(penalty, errors[at]);
    return total;
}
#endif

static Direction direction_of(const double *gains, int64_t leads) {
    Direction direction = {0};
    for (int64_t lead = 0; lead < leads; lead++) {
        if (!doubled_gain((float)gains[lead])) continue;
        int64_t at = direction.count++;
        for (; at > 0 && fabs(gains[direction.leads[at - 1]]) < fabs(gains[lead]); at--)
            direction.leads[at] = direction.leads[at - 1];
        direction.leads[at] = lead;
    }
    float total = 0;
    for (int64_t at = 0; at < direction.count; at++) {
        direction.gains[at] = (float)gains[direction.leads[at]];
        direction.shares[at] = total += direction.gains[at] * direction.gains[at];
    }
    for (int64_t at = 0; at < direction.count; at++) direction.shares[at] /= total;
    return direction;
}

static Support support_of(const Descent *descent, int64_t index) {
    int64_t wave = max_int(min_int(index, NEAR_EDGE), index - (descent->count - descent->wave_count));
    int64_t from = descent->spans[2 * wave], time = ((index - wave) << descent->level) + from;
    return (Support){descent->errors + time, descent->waves + wave * descent->wave_length + from,
                     descent->spans[2 * wave + 1]};
}

/* How far the penalty's change exceeds its first-order estimate. Leads are added up until that is more than `room`,
 * and the rest is extrapolated. */
static float curvature_of(const Descent *descent, const Direction *direction, int64_t index, float sign, float room) {
    Support support = support_of(descent, index);
    float curvature = 0;
    for (int64_t at = 0; at < direction->count; at++) {
        int64_t lead = direction->leads[at];
        float gain = sign * direction->gains[at];
        const int16_t *errors = support.errors + lead * (descent->length + LANES);
        curvature += penalty_change(&descent->penalty, errors, support.wave, support.span, doubled_gain(gain));
        curvature -= gain * (float)descent->gradient[lead * descent->length + index];
        if (curvature > room + DOUBT_BITS * (1 - direction->shares[at])) return curvature / direction->shares[at];
    }
    return curvature;
}

static void add_to_errors(const Descent *descent, const Direction *direction, int64_t index, float sign) {
    Support support = support_of(descent, index);
    for (int64_t at = 0; at < direction->count; at++)
        shift_errors(support.errors + direction->leads[at] * (descent->length + LANES), support.wave, support.span,
                     doubled_gain(sign * direction->gains[at]));
}

/* A change is tried only if the slope, and the curvature that the last trial met, leave it a chance. */
static double better_value(const Descent *descent, const Direction *direction, int64_t index, double value,
                           int16_t logit, float slope, float *curvature) {
    const double *bits = descent->rates + (limit_logit(logit) + LOGIT_LIMIT) * (int64_t)(RATED_SIZES + 1);
    int rated = (int)clamp_int((int64_t)value, 1 - RATED_SIZES, RATED_SIZES - 1);
    *curvature *= CURVATURE_MEMORY;
    for (int sign = -1; sign <= 1; sign += 2) {
        float room = (float)(bits[abs(rated)] - bits[abs(rated + sign)]) - (float)sign * slope;
        if (*curvature >= room) continue;
        float found = curvature_of(descent, direction, index, (float)sign, room);
        *curvature = found > 0 ? found : 0;
        if (found >= room) continue;
        add_to_errors(descent, direction, index, (float)sign);
        return value + sign;
    }
    return value;
}

static void descend_row(const Descent *descent, const Direction *direction, double *values, const int16_t *logits,
                        float *curvatures) {
    Terms terms = {0};
    int64_t open[CHUNK] = {0};
    for (int64_t at = 0; at < direction->count; at++)
        add_term(&terms, descent->gradient + direction->leads[at] * descent->length, direction->gains[at]);
    for (int64_t first = 0; first < descent->count; first += CHUNK) {
        int64_t count = min_int(CHUNK, descent->count - first), open_count = 0;
        double slopes[CHUNK];
        lossy_sum_terms(&terms, first, count, slopes);
        for (int64_t at = 0; at < count; at++) {
            open[open_count] = first + at;
            open_count += fabs(slopes[at]) + LEAST_SLOPE * fabs(values[first + at]) >= LEAST_SLOPE;
        }
        for (const int64_t *at = open; at < open + open_count; at++)
            values[*at] = better_value(descent, direction, *at, values[*at], logits[*at], (float)slopes[*at - first],
                                       curvatures + *at);
    }
}

/* Fill `gradient` (leads, length) with the wavelet coefficients of the penalty's derivative, by shares of the bound. */
EXPORT int64_t ecg_lossy_penalty_gradient(const int16_t *errors, int64_t count, double start, double gain,
                                          double passing, double *gradient, int64_t leads, int64_t length) {
    REQUIRE(count == leads * (length + LANES));
    float from = (float)start * BOUND, rise = (float)(2 * gain) / BOUND, jump = (float)(4 * passing);
    for (int64_t lead = 0; lead < leads; lead++, errors += length + LANES, gradient += length) {
        for (int64_t at = 0; at < length; at++) {
            float error = errors[at], size = fabsf(error);
            gradient[at] = copysignf((size > from ? rise * (size - from) : 0) + (size > BOUND ? jump : 0), error);
        }
        TRY(lossy_forward_wavelet((Table){gradient, 1, length}));
    }
    return OK;
}

/* One pass over the band of one level. `directions` has each row's gains in shares of the bound,
 * and `rates` the bits of each magnitude by logit. */
EXPORT int64_t ecg_lossy_descend(int16_t *errors, int64_t error_count, double *values, int64_t leads, int64_t length,
                                 const int16_t *logits, int64_t logit_count, float *curvatures, int64_t curvature_count,
                                 const double *gradient, int64_t gradient_count, const double *rates,
                                 int64_t rate_count, double start, double gain, double passing, double width,
                                 const double *directions, int64_t direction_count, int64_t level, const int16_t *waves,
                                 int64_t wave_count, int64_t wave_length, const int64_t *spans, int64_t span_count) {
    Bands bands = lossy_bands(length);
    REQUIRE(leads <= LOSSY_MAX_LEADS && error_count == leads * (length + LANES) && direction_count == leads * leads);
    REQUIRE(logit_count == leads * length && curvature_count == logit_count && gradient_count == logit_count);
    REQUIRE(rate_count == (int64_t)LOGITS * (RATED_SIZES + 1) && span_count == 2 * wave_count);
    REQUIRE(level >= 1 && level < bands.count && start >= 0 && start <= 1 && width >= 0 && width <= 4);
    int64_t first = bands.edges[bands.count - level], count = band_length(&bands, bands.count - (int)level);
    REQUIRE(wave_count == count || (wave_count > NEAR_EDGE && wave_count < count));
    REQUIRE(wave_length + ((count - wave_count) << level) == length + LANES);
    for (const int64_t *span = spans; span < spans + span_count; span += 2)
        REQUIRE(span[0] >= 0 && span[1] % LANES == 0 && span[0] + span[1] <= wave_length);
    Penalty penalty = {(int16_t)(start * BOUND), (int16_t)(width * BOUND), (float)gain / (BOUND * BOUND),
                       (float)passing};
    Descent descent = {penalty, errors, gradient + first, rates,      waves, spans, length,
                       level,   count,  wave_count,       wave_length};
    int64_t parent_count = band_length(&bands, bands.count - (int)level - 1);
    for (int64_t row = 0, at = first; row < leads; row++, at += length) {
        if (is_all_zero(values + at - parent_count, parent_count) && is_all_zero(values + at, count)) continue;
        Direction direction = direction_of(directions + row * leads, leads);
        descend_row(&descent, &direction, values + at, logits + at, curvatures + at);
    }
    return OK;
}
