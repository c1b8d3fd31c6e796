/* Context features: the context model's inputs, computed from coefficients that are already coded. */
#ifndef ECG_LOSSY_CONTEXT_FEATURES_H
#define ECG_LOSSY_CONTEXT_FEATURES_H

#include <stdlib.h>

#include "lossy/layer.h"

enum { HISTORY_LIMIT = 255, TILE = 16, MARGIN = 2 * TILE, FULL_AGREEMENT = 4096 };

/* What is kept of a band. Each row has MARGIN zeros on both sides, and row -1 is all zeros. */
typedef struct {
    int16_t *history; /* The values so far, within HISTORY_LIMIT. */
    uint16_t *across; /* For each column, a decaying sum of the magnitudes in the rows so far. */
    int64_t length, stride;
} Band;

/* The features that do not depend on the row's own values, for TILE columns from `first`. */
typedef struct {
    int64_t first;
    Pair parent[TILE], previous_row[TILE], across[TILE], across_ahead[TILE];
} Tile;

/* The context of the subband row that is being coded. */
typedef struct {
    Band band, parent;
    int64_t index;
    const BeatContext *beat;
    Sums bias;                               /* What the band inputs add to the hidden units. */
    int32_t own[PHASES], shared[PHASES];     /* Decaying magnitudes by beat phase, in this row and the earlier ones. */
    int32_t with_lag[2], with_row[MAX_ROWS]; /* How signs have agreed with the two values before, and earlier rows. */
} Row;

/* Decaying sums of the row's magnitudes so far. */
typedef struct {
    int32_t fast, slow;
} Recent;

static inline int16_t *history_of(const Band *band, int64_t row) { return band->history + row * band->stride; }

SPECIALISED void decay(Row *row, Recent *recent, int64_t at, int32_t magnitude) {
    int32_t *own = &row->own[row->beat[at].phase];
    recent->fast += (magnitude << 13) - (recent->fast >> 3);
    recent->slow += (magnitude << 10) - (recent->slow >> 6);
    *own += (magnitude << 12) - (*own >> 4);
}

/* A quick sum of the magnitudes near a column. */
SPECIALISED int32_t local_activity(const Row *row, int64_t at) {
    BeatContext beat = row->beat[at];
    return row->band.across[at] + row->parent.across[at >> 1] + (row->own[beat.phase] >> 8) +
           first_of(beat.guide_and_offset);
}

static inline void fill_tile(Tile *restrict tile, const Row *restrict row, int64_t first) {
    const int16_t *previous = history_of(&row->band, row->index - 1) + first;
    const int16_t *parent = history_of(&row->parent, row->index) + first / 2;
    const uint16_t *across = row->band.across + first, *above = row->parent.across + first / 2;
    int32_t from_above[TILE];
    tile->first = first;
    for (int64_t half = 0; half < TILE / 2; half++) {
        int32_t before = abs(parent[half - 1]), after = abs(parent[half + 1]), over = logarithm(4 * abs(parent[half]));
        tile->parent[2 * half] = pair_of(over, logarithm(4 * before + 2 * after));
        tile->parent[2 * half + 1] = pair_of(over, logarithm(4 * after + 2 * before));
        from_above[2 * half] = 2 * above[half] + above[half - 1];
        from_above[2 * half + 1] = 2 * above[half] + above[half + 1];
    }
    for (int64_t at = 0; at < TILE; at++) {
        int32_t beside = abs(previous[at - 1]) + abs(previous[at + 1]);
        tile->previous_row[at] = pair_of(logarithm(4 * abs(previous[at])), logarithm(2 * beside));
        tile->across[at] = pair_of(logarithm(across[at] >> 3), logarithm((across[at - 1] + across[at - 2]) >> 4));
        tile->across_ahead[at] =
            pair_of(logarithm((across[at + 1] + across[at + 2]) >> 4), logarithm(from_above[at] >> 4));
    }
}

SPECIALISED void size_features(const Model *model, const Row *row, const Tile *tile, Recent recent, int64_t at,
                               Pair features[INPUTS / 2]) {
    const int16_t *here = history_of(&row->band, row->index) + at;
    const uint8_t *logs = model->logarithms;
    BeatContext beat = row->beat[at];
    features[0] = pair_of(logs[4 * llabs(here[-1])], logs[4 * llabs(here[-2])]);
    features[1] = pair_of(table_logarithm(model, recent.fast >> 10), table_logarithm(model, recent.slow >> 8));
    features[2] = tile->parent[at - tile->first];
    features[3] = tile->previous_row[at - tile->first];
    features[4] = tile->across[at - tile->first];
    features[5] = tile->across_ahead[at - tile->first];
    features[6] = pair_of(table_logarithm(model, row->own[beat.phase] >> 9),
                          table_logarithm(model, row->shared[beat.phase] >> 9));
    features[7] = beat.guide_and_offset;
    features[8] = pair_of(logs[min_int(at, UINT8_MAX)], beat.novelty);
}

/* About 32 log2(1 + |value| / 16), with the value's sign. */
SPECIALISED int32_t signed_logarithm(const Model *model, int64_t value) {
    int32_t size = 2 * (table_logarithm(model, llabs(value) + 15) - 64);
    return value < 0 ? -size : size;
}

static inline int64_t floor_divide(int64_t value, int64_t divisor) { return value / divisor - (value % divisor < 0); }

SPECIALISED void sign_features(const Model *model, const Row *row, int64_t at, Pair features[SIGN_INPUTS / 2]) {
    const int16_t *here = history_of(&row->band, row->index) + at;
    const int16_t *parent = history_of(&row->parent, row->index) + (at >> 1);
    int64_t correlation = 0, energy = 2, vote = 0, toward = at & 1 ? 1 : -1;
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
    int64_t values[SIGN_INPUTS] = {
        16L * here[-1],
        16L * here[-2],
        16L * parent[0],
        16L * parent[toward],
        16L * parent[-toward],
        floor_divide(64 * correlation, energy),
        vote >> 6,
        here[-1] * row->with_lag[0] >> 6,
        here[-2] * row->with_lag[1] >> 6,
        16L * here[-3],
    };
#pragma GCC unroll 5
    for (int64_t pair = 0; pair < SIGN_INPUTS / 2; pair++)
        features[pair] =
            pair_of(signed_logarithm(model, values[2 * pair]), signed_logarithm(model, values[2 * pair + 1]));
}

SPECIALISED void track_agreement(int32_t *tracker, int32_t product) {
    int32_t sign = (product > 0) - (product < 0);
    *tracker += (sign * FULL_AGREEMENT - *tracker) >> 5 & -(sign & 1);
}

/* Add a value that is not zero to the history and to the sign trackers. Returns its magnitude there. */
SPECIALISED int32_t remember(Row *row, int64_t at, int64_t value) {
    int16_t *here = history_of(&row->band, row->index) + at;
    int32_t kept = *here = (int16_t)clamp_int(value, -HISTORY_LIMIT, HISTORY_LIMIT);
    track_agreement(&row->with_lag[0], kept * here[-1]);
    track_agreement(&row->with_lag[1], kept * here[-2]);
    for (int64_t earlier = 0; earlier < row->index; earlier++)
        track_agreement(&row->with_row[earlier], kept * history_of(&row->band, earlier)[at]);
    return abs(kept);
}

/* Code one row of one band, whose first value is number `offset` of the pass's tables. */
void lossy_code_row(Pass *pass, Row *row, int64_t offset);

#endif
