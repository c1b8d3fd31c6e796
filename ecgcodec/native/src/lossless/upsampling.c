/* Interpolate leads from a lower rate as an exporter did, in integers. */
#include "lossless/layer.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { HOLD, LINEAR, SPLINE, CONVOLUTION };
enum { MAX_PERIOD = 255, FINE_BITS = 16, FINE = 1 << FINE_BITS, RISE_BITS = 30, BOW_BITS = 24, BEND_LIMIT = 1 << 21 };
enum { POLE_BITS = 23, POLE = 2247721 }; /* 2 - sqrt(3) */
enum { SPLINE_GAIN = 309962566 };        /* 1 / sqrt(12), with RISE_BITS after the point. */

/* What is added before the fine bits are dropped: always, if the value is negative, and if its floor is odd. */
typedef struct {
    int64_t always, if_negative, if_odd;
} Rounding;

static const Rounding ROUNDINGS[] = {{FINE / 2 - 1, 0, 1}, {FINE / 2, 0, 0}, {FINE / 2, -1, 0}, {0, 0, 0},
                                     {0, FINE - 1, 0},     {FINE - 1, 0, 0}};

/* At one phase: the weights of the rise to the next coarse sample, and of the second differences at both. */
typedef struct {
    int64_t rise, here, there;
} Weights;

int64_t coarse_length(const Upsampling *upsampling, int64_t n) {
    return ((n - 1) * upsampling->stride + upsampling->phase) / upsampling->period + 2;
}

static int64_t bend_weight(const Upsampling *upsampling, int64_t done, int64_t part) {
    int64_t period = upsampling->period, divisor = period * period * period << (RISE_BITS - BOW_BITS);
    int64_t weight = upsampling->curve == SPLINE ? SPLINE_GAIN * part * (part * part - period * period)
                                                 : -(done * (period - done) * part << (RISE_BITS - 1));
    return upsampling->curve < SPLINE ? 0 : divide_down(weight + divisor / 2, divisor);
}

static Weights weights_at(const Upsampling *upsampling, int64_t done) {
    int64_t period = upsampling->period;
    return (Weights){upsampling->curve == HOLD ? 0 : ((done << RISE_BITS) + period / 2) / period,
                     bend_weight(upsampling, done, period - done), bend_weight(upsampling, done, done)};
}

static int64_t second_difference(const int32_t *coarse, int64_t at, int64_t length) {
    if (at == 0 || at == length - 1) return 0;
    return clamp_int(coarse[at - 1] - 2 * (int64_t)coarse[at] + coarse[at + 1], -BEND_LIMIT, BEND_LIMIT) * FINE;
}

/* A recursive filter from each end turns second differences into a multiple of the spline's second derivative. */
static void fill_bends(const int32_t *coarse, int64_t *bends, int64_t length, bool is_spline) {
    int64_t pole = is_spline ? POLE : 0, forward = 0, backward = 0;
    for (int64_t at = 0; at < length; at++)
        bends[at] = forward = second_difference(coarse, at, length) - (pole * forward >> POLE_BITS);
    for (int64_t at = length - 1; at >= 0; at--) {
        backward = pole * backward >> POLE_BITS;
        bends[at] -= backward;
        backward = second_difference(coarse, at, length) - backward;
    }
}

/* One phase after another, so that its weights stay in registers. */
static void interpolate(const Upsampling *upsampling, const int32_t *coarse, const int64_t *bends, int32_t *samples,
                        int64_t n) {
    int64_t stride = upsampling->stride, period = upsampling->period;
    Rounding rounding = ROUNDINGS[upsampling->rounding];
    for (int64_t first = 0; first < min_int(period, n); first++) {
        int64_t position = first * stride + upsampling->phase;
        Weights weights = weights_at(upsampling, position % period);
        for (int64_t at = first, left = position / period; at < n; at += period, left += stride) {
            int64_t level = coarse[left];
            int64_t line = weights.rise * (coarse[left + 1] - level) + (1 << (RISE_BITS - FINE_BITS - 1));
            int64_t bow = weights.here * bends[left] + weights.there * bends[left + 1] + (1 << (BOW_BITS - 1));
            int64_t fine = level * FINE + (line >> (RISE_BITS - FINE_BITS)) + (bow >> BOW_BITS);
            fine += rounding.always + (rounding.if_negative & fine >> 63) + (rounding.if_odd & fine >> FINE_BITS);
            samples[at] = wrap(fine >> FINE_BITS);
        }
    }
}

enum { GROUP = 4 };

#ifdef __AVX2__
/* The same for GROUP leads at once, each in the low half of a 64-bit lane. The high halves hold anything. */
typedef int32_t Lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t Products __attribute__((vector_size(32)));

enum { NARROW_RISE = 1 << 13, NARROW_LEVEL = 1 << 30 }; /* Below these, all but the products fit an int32. */

static bool is_narrow(const int32_t *coarse, int64_t length) {
    uint32_t excess = ((uint32_t)coarse[0] + NARROW_LEVEL) / (2U * NARROW_LEVEL);
    for (int64_t at = 1; at < length; at++)
        excess |= ((uint32_t)coarse[at] - (uint32_t)coarse[at - 1] + NARROW_RISE) / (2 * NARROW_RISE) |
                  ((uint32_t)coarse[at] + NARROW_LEVEL) / (2U * NARROW_LEVEL);
    return !excess;
}

static inline Products times(Lanes values, int64_t weight) {
    return (Products)_mm256_mul_epi32((__m256i)values, _mm256_set1_epi64x(weight));
}

static inline Lanes plus(Lanes one, Products other) { return (Lanes)((Products)one + other); }
static inline Lanes minus(Lanes one, Products other) { return (Lanes)((Products)one - other); }

static inline Products group_bend(const Lanes *levels) {
    return ((Products)levels[-1] + (Products)levels[1] - ((Products)levels[0] << 1)) << FINE_BITS;
}

static bool upsample_group(const Upsampling *upsampling, const int32_t *const coarse[GROUP], int64_t length,
                           int64_t *scratch, int32_t *const rows[GROUP], int64_t n) {
    for (int lead = 0; lead < GROUP; lead++)
        if (!is_narrow(coarse[lead], length)) return false;
    Lanes *levels = (Lanes *)scratch, *bends = levels + length, forward = {0}, backward = {0};
    for (int64_t at = 0; at < length; at++)
        levels[at] =
            (Lanes)_mm256_cvtepu32_epi64(_mm_setr_epi32(coarse[0][at], coarse[1][at], coarse[2][at], coarse[3][at]));
    const int64_t pole = upsampling->curve == SPLINE ? POLE : 0, stride = upsampling->stride,
                  period = upsampling->period;
    bends[0] = forward;
    for (int64_t at = 1; at < length; at++)
        bends[at] = forward = minus((Lanes)(at + 1 < length ? group_bend(levels + at) : (Products){0}),
                                    times(forward, pole) >> POLE_BITS);
    for (int64_t at = length - 2; at >= 0; at--) {
        Products decayed = times(backward, pole) >> POLE_BITS;
        bends[at] = minus(bends[at], decayed);
        if (at) backward = minus((Lanes)group_bend(levels + at), decayed);
    }
    const Rounding rounding = ROUNDINGS[upsampling->rounding];
    for (int64_t first = 0; first < min_int(period, n); first++) {
        int64_t position = first * stride + upsampling->phase;
        Weights weights = weights_at(upsampling, position % period);
        for (int64_t at = first, left = position / period; at < n; at += period, left += stride) {
            Products line = times(minus(levels[left + 1], (Products)levels[left]), weights.rise);
            Products bow = times(bends[left], weights.here) + times(bends[left + 1], weights.there);
            Lanes fine = (Lanes)(((line + (1 << (RISE_BITS - FINE_BITS - 1))) >> (RISE_BITS - FINE_BITS)) +
                                 ((bow + (1 << (BOW_BITS - 1))) >> BOW_BITS));
            Lanes floor = plus(levels[left], (Products)(fine >> FINE_BITS));
            fine = plus(fine, (Products)((int32_t)rounding.always + ((int32_t)rounding.if_negative & floor >> 31) +
                                         ((int32_t)rounding.if_odd & floor)));
            Lanes values = plus(levels[left], (Products)(fine >> FINE_BITS));
            for (int lead = 0; lead < GROUP; lead++) rows[lead][at] = values[2 * lead];
        }
    }
    return true;
}
#endif

int64_t upsample(const Upsampling *upsampling, const int32_t *coarse, const int64_t *leads, int64_t lead_count,
                 int32_t *samples, int64_t n) {
    int64_t length = coarse_length(upsampling, n), *scratch = malloc((size_t)length * 2 * GROUP * sizeof *scratch);
    if (!scratch) return NO_MEMORY;
    for (int64_t first = 0; first < lead_count; first += GROUP) {
        const int32_t *sources[GROUP];
        int32_t *rows[GROUP];
        for (int at = 0; at < GROUP; at++) { /* A short group repeats its last lead. */
            sources[at] = coarse + leads[min_int(first + at, lead_count - 1)] * length;
            rows[at] = samples + leads[min_int(first + at, lead_count - 1)] * n;
        }
#ifdef __AVX2__
        if (lead_count - first > 1 && upsample_group(upsampling, sources, length, scratch, rows, n)) continue;
#endif
        for (int at = 0; at < min_int(GROUP, lead_count - first); at++) {
            fill_bends(sources[at], scratch, length, upsampling->curve == SPLINE);
            interpolate(upsampling, sources[at], scratch, rows[at], n);
        }
    }
    free(scratch);
    return OK;
}

EXPORT int64_t ecg_upsample(const int64_t *fields, int64_t field_count, const int32_t *coarse, int64_t length,
                            int32_t *samples, int64_t n) {
    const Upsampling *upsampling = (const Upsampling *)fields;
    const int64_t lead = 0;
    REQUIRE(field_count == FIELDS(Upsampling) && n > 0 && 0 < upsampling->period && upsampling->period <= MAX_PERIOD);
    REQUIRE(upsampling->stride > 0 && upsampling->phase >= 0 && length >= coarse_length(upsampling, n));
    REQUIRE((uint64_t)upsampling->rounding < sizeof ROUNDINGS / sizeof(Rounding));
    return upsample(upsampling, coarse, &lead, 1, samples, n);
}
