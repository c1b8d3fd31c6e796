/* The context model: a small integer network from a coefficient's context features to the logits of its value. */
#ifndef ECG_LOSSY_CONTEXT_MODEL_H
#define ECG_LOSSY_CONTEXT_MODEL_H

#include <stdlib.h>
#include <string.h>

#include "lossy/arithmetic.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

enum { HIDDEN = 32, BAND_INPUTS = 13, INPUTS = 18, SIZE_OUTPUTS = 12, SIGN_INPUTS = 10 };
enum { INPUT_ONE = 64, LOGIT_ONE = 64, LOGIT_LIMIT = 11 * LOGIT_ONE, LOGITS = 2 * LOGIT_LIMIT + 1, BIT_COST = 2048 };
enum { HIDDEN_SHIFT = 6, HIDDEN_LIMIT = 4095, GAIN_LIMIT = 16383, OUTPUT_SHIFT = 10, AGREEMENT_SHIFT = 8 };
enum { LARGEST_LOGGED = 8191, HISTORY_LIMIT = 255 };

/* Inputs go in pairs, because one SIMD instruction multiplies and adds two 16-bit numbers. */
typedef uint32_t Pair;
typedef int16_t PairWeights[2 * HIDDEN];

typedef struct {
    PairWeights band_inputs[(BAND_INPUTS + 1) / 2], inputs[INPUTS / 2], signs[SIGN_INPUTS / 2];
    int16_t sizes[SIZE_OUTPUTS][HIDDEN], agreement[SIZE_OUTPUTS];
    int16_t signed_logarithms[2 * HISTORY_LIMIT + 1]; /* Of 16 times each value in the history. */
    uint16_t probabilities[LOGITS], costs[LOGITS];    /* Only the encoder uses costs, in bits times BIT_COST. */
    uint8_t logarithms[LARGEST_LOGGED + 1];
} Model;

static inline Pair pair_of(int32_t first, int32_t second) { return ((Pair)first & UINT16_MAX) | (Pair)second << 16; }
static inline int16_t first_of(Pair pair) { return (int16_t)(pair & UINT16_MAX); }
static inline int16_t second_of(Pair pair) { return (int16_t)(pair >> 16); }

/* About 16 log2(value + 1): the exponent and the first four mantissa bits of a float. */
static inline int32_t logarithm(int32_t value) {
    float real = (float)((value < LARGEST_LOGGED ? value : LARGEST_LOGGED) + 1);
    int32_t bits;
    memcpy(&bits, &real, sizeof bits);
    return (bits >> (FLT_MANT_DIG - 5)) - 16 * (FLT_MAX_EXP - 1);
}

/* The same by table, which is quicker. */
static inline int32_t table_logarithm(const Model *model, int64_t value) {
    return model->logarithms[value < LARGEST_LOGGED ? value : LARGEST_LOGGED];
}

/* About 32 log2(1 + |value| / 16), with the value's sign. */
static inline int32_t signed_logarithm(const Model *model, int64_t value) {
    int32_t size = 2 * (table_logarithm(model, llabs(value) + 15) - 64), flip = -(value < 0);
    return (size ^ flip) - flip;
}

#ifdef __AVX2__
typedef struct {
    __m256i part[HIDDEN / 8];
} Sums;
typedef struct {
    __m256i part[HIDDEN / 16];
} Units;

static inline int paired_place(int unit, int half) { return 2 * unit + half; }

/* Packing swaps the second and third group of four in each 16 units. Output weights are stored in that order. */
static inline int packed_place(int unit) { return (unit & ~12) | (unit & 4) << 1 | (unit & 8) >> 1; }

SPECIALISED Sums add_pairs(Sums sums, const PairWeights *weights, const Pair *pairs, int count) {
#pragma GCC unroll 9
    for (int at = count - 1; at >= 0; at--) { /* The first inputs are the last to be known. */
        __m256i inputs = _mm256_set1_epi32((int32_t)pairs[at]);
        for (int part = 0; part < HIDDEN / 8; part++) {
            __m256i products = _mm256_madd_epi16(inputs, _mm256_loadu_si256((const __m256i *)weights[at] + part));
            sums.part[part] = _mm256_add_epi32(sums.part[part], products);
            __asm__("" : "+x"(sums.part[part])); /* Otherwise gcc takes all the products first, and spills them. */
        }
    }
    return sums;
}

SPECIALISED Units activate(Sums sums, int16_t lowest, int16_t highest) {
    Units units;
    for (int64_t part = 0; part < HIDDEN / 16; part++) {
        __m256i packed = _mm256_packs_epi32(_mm256_srai_epi32(sums.part[2 * part], HIDDEN_SHIFT),
                                            _mm256_srai_epi32(sums.part[2 * part + 1], HIDDEN_SHIFT));
        packed = _mm256_max_epi16(packed, _mm256_set1_epi16(lowest));
        units.part[part] = _mm256_min_epi16(packed, _mm256_set1_epi16(highest));
    }
    return units;
}

SPECIALISED int64_t dot(Units units, const void *weights) {
    const __m256i *parts = weights;
    __m256i eight = _mm256_add_epi32(_mm256_madd_epi16(units.part[0], _mm256_loadu_si256(parts)),
                                     _mm256_madd_epi16(units.part[1], _mm256_loadu_si256(parts + 1)));
    __m128i four = _mm_add_epi32(_mm256_castsi256_si128(eight), _mm256_extracti128_si256(eight, 1));
    __m128i two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
    return _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64(two, 32)));
}
#else
typedef struct {
    int32_t part[HIDDEN];
} Sums;
typedef struct {
    int16_t part[HIDDEN];
} Units;

static inline int paired_place(int unit, int half) { return half * HIDDEN + unit; }
static inline int packed_place(int unit) { return unit; }

SPECIALISED Sums add_pairs(Sums sums, const PairWeights *weights, const Pair *pairs, int count) {
    for (int at = 0; at < count; at++) {
        int16_t first = first_of(pairs[at]), second = second_of(pairs[at]);
#pragma omp simd
        for (int unit = 0; unit < HIDDEN; unit++)
            sums.part[unit] += first * weights[at][unit] + second * weights[at][HIDDEN + unit];
    }
    return sums;
}

SPECIALISED Units activate(Sums sums, int16_t lowest, int16_t highest) {
    Units units;
#pragma omp simd
    for (int unit = 0; unit < HIDDEN; unit++) {
        int32_t value = sums.part[unit] >> HIDDEN_SHIFT;
        units.part[unit] = (int16_t)(value < lowest ? lowest : value > highest ? highest : value);
    }
    return units;
}

SPECIALISED int64_t dot(Units units, const int16_t *weights) {
    int32_t total = 0; /* HIDDEN * HIDDEN_LIMIT * GAIN_LIMIT is just under 2^31. */
    for (int unit = 0; unit < HIDDEN; unit++) total += units.part[unit] * weights[unit];
    return total;
}
#endif

static const Sums NO_SUMS;

static inline int64_t limit_logit(int64_t logit) {
    bool is_inside = (uint64_t)(logit + LOGIT_LIMIT) < LOGITS;
    return __builtin_expect(is_inside, true) ? logit : logit < 0 ? -LOGIT_LIMIT : LOGIT_LIMIT;
}

/* That a magnitude of class `rank` or more is in a later class. `agreement` is the logit of the sign that it has. */
SPECIALISED int64_t size_logit(const Model *model, Units hidden, int rank, int64_t agreement) {
    int output = rank < SIZE_OUTPUTS ? rank : SIZE_OUTPUTS - 1;
    int64_t from_sign = model->agreement[output] * agreement >> AGREEMENT_SHIFT;
    return limit_logit((dot(hidden, model->sizes[output]) >> OUTPUT_SHIFT) + from_sign);
}

/* That a value is positive. */
SPECIALISED int64_t sign_logit(const Model *model, Units hidden, const Pair *features) {
    Units gains = activate(add_pairs(NO_SUMS, model->signs, features, SIGN_INPUTS / 2), -GAIN_LIMIT, GAIN_LIMIT);
    return limit_logit(dot(hidden, gains.part) >> OUTPUT_SHIFT);
}

static inline uint32_t probability(const Model *model, int64_t logit) {
    return model->probabilities[logit + LOGIT_LIMIT];
}

static inline double cost_bits(const Model *model, int64_t logit) {
    return model->costs[logit + LOGIT_LIMIT] * (1.0 / BIT_COST);
}

#endif
