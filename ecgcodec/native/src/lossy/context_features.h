/* Context features: the context model's inputs, computed from coefficients that are already coded. */
#ifndef ECG_LOSSY_CONTEXT_FEATURES_H
#define ECG_LOSSY_CONTEXT_FEATURES_H

#include "lossy/layer.h"

enum { FAST_DECAY = 3, SLOW_DECAY = 6, OWN_DECAY = 4, MARGIN = 16, FULL_AGREEMENT = 4096 };

/* What is kept of a band. Each row has MARGIN zeros on both sides, and row -1 is all zeros. */
typedef struct {
    int16_t *history; /* The values so far, within HISTORY_LIMIT. */
    uint16_t *across; /* For each column, a decaying sum of the magnitudes in the rows so far. */
    int64_t length, stride;
} Band;

/* The context of the subband row that is being coded. */
typedef struct {
    Band band, parent;
    int64_t index, columns, phase_count; /* `columns` are the layer's. */
    const Table *basis;
    int16_t *values, *parent_values; /* This row of the two histories. */
    const BeatContext *beat;
    uint16_t *activity; /* The part of each column's local activity that is the same in every row. */
    uint8_t *phases, used_phases[PHASES / 8]; /* Each column's phase, and a bit for each whose `own` is not zero. */
    Sums bias;                                /* What the band inputs add to the hidden units. */
    int32_t own[PHASES], shared[PHASES];      /* Decaying magnitudes by beat phase, in this row and the earlier ones. */
    int32_t with_lag[2], with_row[MAX_ROWS];  /* How signs have agreed with the two values before, and earlier rows. */
} Row;

/* Two decaying sums of the row's magnitudes so far, and the logarithms of the last two. */
typedef struct {
    int32_t fast, slow;
    Pair last_two;
} Recent;

static inline int16_t *history_of(const Band *band, int64_t row) { return band->history + row * band->stride; }

static inline Pair logarithm_pair(const Model *model, uint32_t first, uint32_t second) {
    return pair_of(table_logarithm(model, first), table_logarithm(model, second));
}

SPECIALISED void decay(Row *row, Recent *recent, int64_t at, int32_t magnitude) {
    int32_t *own = &row->own[row->phases[at]];
    recent->fast += (magnitude << 13) - (recent->fast >> FAST_DECAY);
    recent->slow += (magnitude << 10) - (recent->slow >> SLOW_DECAY);
    *own += (magnitude << 12) - (*own >> OWN_DECAY);
}

/* A quick sum of the magnitudes near a column. */
SPECIALISED int32_t local_activity(const Row *row, int64_t at) {
    return row->band.across[at] + row->activity[at] + (row->own[row->phases[at]] >> 8);
}

/* How many columns from `at`, of the next MARGIN, surely have an unused phase and an activity within `threshold`. */
SPECIALISED int64_t idle_columns(const Row *row, int64_t at, int32_t threshold) {
#ifdef __AVX2__
    __m256i sums = _mm256_adds_epu16(_mm256_loadu_si256((const __m256i *)(row->band.across + at)),
                                     _mm256_loadu_si256((const __m256i *)(row->activity + at)));
    __m256i excess = _mm256_subs_epu16(sums, _mm256_set1_epi16((int16_t)min_int(threshold, INT16_MAX)));
    __m128i phases = _mm_loadu_si128((const __m128i *)(row->phases + at));
    __m128i bytes = _mm_shuffle_epi8(_mm_loadu_si128((const __m128i *)row->used_phases), phases);
    __m128i bits = _mm_shuffle_epi8(_mm_set1_epi64x(INT64_MIN | 0x40201008040201),
                                    _mm_and_si128(_mm_srli_epi16(phases, 4), _mm_set1_epi8(7)));
    __m256i busy = _mm256_or_si256(excess, _mm256_cvtepu8_epi16(_mm_and_si128(bytes, bits)));
    return _tzcnt_u32(~(uint32_t)_mm256_movemask_epi8(_mm256_cmpeq_epi16(busy, _mm256_setzero_si256()))) / 2;
#else
    (void)row, (void)at, (void)threshold;
    return 0;
#endif
}

/* The number of columns from `first`, up to `most`, whose local activity is within `threshold`. They decay as zeros. */
SPECIALISED int64_t measure_run(Row *row, Recent *recent, int64_t first, int64_t most, int32_t threshold) {
    int64_t at = first, end = first + most;
    while (at < end) {
        int32_t *own = &row->own[row->phases[at]];
        if (local_activity(row, at) > threshold) break;
        if (*own) {
            *own -= *own >> OWN_DECAY;
            at++;
        } else {
            at += 1 + idle_columns(row, at + 1, threshold);
        }
    }
    int64_t run = min_int(at, end) - first;
    for (int64_t left = run; left > 0 && (recent->slow >> SLOW_DECAY | recent->fast >> FAST_DECAY); left--) {
        recent->fast -= recent->fast >> FAST_DECAY;
        recent->slow -= recent->slow >> SLOW_DECAY;
    }
    return run;
}

SPECIALISED void size_features(const Model *model, const Row *row, Recent recent, int64_t at,
                               Pair features[INPUTS / 2]) {
    const BeatContext *beat = row->beat + at;
    const int16_t *previous = row->values - row->band.stride + at, *parent = row->parent_values + (at >> 1);
    const uint16_t *across = row->band.across + at, *above = row->parent.across + (at >> 1);
    const uint8_t *logs = model->logarithms; /* For what cannot pass LARGEST_LOGGED. */
    int64_t toward = 2 * (at & 1) - 1;
    features[0] = recent.last_two;
    features[1] = logarithm_pair(model, recent.fast >> 10, recent.slow >> 8);
    features[2] = pair_of(logs[4 * llabs(parent[0])], logs[4 * llabs(parent[toward]) + 2 * llabs(parent[-toward])]);
    features[3] = pair_of(logs[4 * llabs(previous[0])], logs[2 * (llabs(previous[-1]) + llabs(previous[1]))]);
    features[4] = pair_of(logs[across[0] >> 3], logs[(across[-1] + across[-2]) >> 4]);
    features[5] =
        pair_of(logs[(across[1] + across[2]) >> 4], table_logarithm(model, (2 * above[0] + above[toward]) >> 4));
    features[6] = logarithm_pair(model, row->own[beat->phase] >> 9, row->shared[beat->phase] >> 9);
    features[7] = beat->guide_and_offset;
    features[8] = pair_of(logs[min_int(at, UINT8_MAX)], beat->novelty);
}

static inline int64_t floor_divide(int64_t value, int64_t divisor) { return value / divisor - (value % divisor < 0); }

SPECIALISED void sign_features(const Model *model, const Row *row, int64_t at, Pair features[SIGN_INPUTS / 2]) {
    const int16_t *here = row->values + at, *parent = row->parent_values + (at >> 1);
    int64_t correlation = 0, energy = 2, vote = 0, toward = 2 * (at & 1) - 1;
    for (int64_t earlier = 0; earlier < row->index; earlier++) {
        const int16_t *other = history_of(&row->band, earlier) + at;
        const int16_t *other_parent = history_of(&row->parent, earlier) + (at >> 1);
        int64_t value = other[0];
        if (!value) continue;
        int32_t products = 0, squares = 0;
        for (int lag = -1; lag <= 1; lag++) {
            products += other[lag - 2] * here[lag - 2] + other_parent[lag] * parent[lag];
            squares += other[lag - 2] * other[lag - 2] + other_parent[lag] * other_parent[lag];
        }
        correlation += value * products;
        energy += value * value + squares;
        vote += value * row->with_row[earlier];
    }
    const int16_t *logs = model->signed_logarithms + HISTORY_LIMIT;
    features[0] = pair_of(logs[here[-1]], logs[here[-2]]);
    features[1] = pair_of(logs[parent[0]], logs[parent[toward]]);
    features[2] = pair_of(logs[parent[-toward]], signed_logarithm(model, floor_divide(64 * correlation, energy)));
    features[3] =
        pair_of(signed_logarithm(model, vote >> 6), signed_logarithm(model, here[-1] * row->with_lag[0] >> 6));
    features[4] = pair_of(signed_logarithm(model, here[-2] * row->with_lag[1] >> 6), logs[here[-3]]);
}

SPECIALISED void track_agreement(int32_t *tracker, int32_t product) {
    int32_t sign = (product > 0) - (product < 0);
    *tracker += (sign * FULL_AGREEMENT - *tracker) >> 5 & -(sign & 1);
}

/* Add a value that is not zero to the history and to the sign trackers. Returns its magnitude there. */
SPECIALISED int32_t remember(Row *row, int64_t at, int64_t value) {
    int16_t *here = row->values + at;
    int32_t kept = *here = (int16_t)clamp_int(value, -HISTORY_LIMIT, HISTORY_LIMIT);
    row->used_phases[row->phases[at] % 16] |= (uint8_t)(1 << row->phases[at] / 16);
    track_agreement(&row->with_lag[0], kept * here[-1]);
    track_agreement(&row->with_lag[1], kept * here[-2]);
    for (int64_t earlier = 0; earlier < row->index; earlier++)
        track_agreement(&row->with_row[earlier], kept * history_of(&row->band, earlier)[at]);
    return abs(kept);
}

/* Code one row of one band, whose first value is number `offset` of the pass's tables. */
void lossy_code_row(Pass *pass, Row *row, int64_t offset);

#endif
