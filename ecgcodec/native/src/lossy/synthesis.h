/* From quantised coefficients to samples. The decoder and the encoder run the same functions, so both get the same
 * floats. Terms that are zero are skipped, which changes no rounded sample. */
#ifndef ECG_LOSSY_SYNTHESIS_H
#define ECG_LOSSY_SYNTHESIS_H

#include <string.h>

#include "lossy/lossy.h"

enum { MAX_BANDS = 24, MAX_RANK = 64, MAX_PRECISION = 20, MAX_TAPS = 4, CHUNK = 128, CACHE_LINE = 64 };
enum { IMPLICIT_VECTORS = 2 }; /* The mean's slope shifts a beat by part of a sample, and the mean itself scales it. */

/* A table of reals, row after row. */
typedef struct {
    double *at;
    int64_t rows, columns;
} Table;

/* Band `b` is the columns from edges[b] to edges[b + 1]. */
typedef struct {
    int count;
    int64_t edges[MAX_BANDS + 1];
} Bands;

/* Beat windows of `width` samples begin at `starts`, `lead_in` samples before the beat, and fade in and out. */
typedef struct {
    const int64_t *starts;
    int64_t count, width, lead_in, fade;
} BeatTimes;

/* `lead` is about (first_halves * first + second_halves * second) / 2. */
enum { RULE_LEAD, RULE_FIRST, RULE_SECOND, RULE_FIRST_HALVES, RULE_SECOND_HALVES, RULE_FIELDS };

typedef struct {
    double cosine, sine;
} Angle;

/* The terms of a weighted sum of rows. */
typedef struct {
    int count;
    const double *rows[1 + IMPLICIT_VECTORS + MAX_RANK];
    double gains[1 + IMPLICIT_VECTORS + MAX_RANK];
} Terms;

/* Vector loads and stores are quickest from here on. The memory needs CACHE_LINE spare bytes. */
static inline void *aligned(void *memory) { return (char *)memory + -(uintptr_t)memory % CACHE_LINE; }

static inline double *row_of(Table table, int64_t row) { return table.at + row * table.columns; }

static inline int64_t band_length(const Bands *bands, int band) { return bands->edges[band + 1] - bands->edges[band]; }

/* The angle whose half has this tangent. */
static inline Angle angle_of(double tangent) {
    return (Angle){(1 - tangent * tangent) / (1 + tangent * tangent), 2 * tangent / (1 + tangent * tangent)};
}

static inline void add_term(Terms *terms, const double *row, double gain) {
    if (gain == 0) return;
    terms->rows[terms->count] = row;
    terms->gains[terms->count++] = gain;
}

static inline bool is_all_zero(const double *values, int64_t count) {
    uint64_t any = 0;
    for (int64_t at = 0; at < count; at++) {
        uint64_t bits;
        memcpy(&bits, values + at, sizeof bits);
        any |= bits;
    }
    return !any;
}

static inline bool are_ordered(const BeatTimes *times) {
    for (int64_t beat = 1; beat < times->count; beat++)
        if (times->starts[beat] < times->starts[beat - 1]) return false;
    return times->fade <= times->width;
}

static inline double sum_at(const Terms *terms, int64_t column) {
    double sum = 0;
    for (int term = 0; term < terms->count; term++) sum += terms->gains[term] * terms->rows[term][column];
    return sum;
}

/* wavelet.c */
Bands lossy_bands(int64_t length);
int64_t lossy_forward_wavelet(Table table);
int64_t lossy_inverse_wavelet(Table table);

/* lead_space.c. A lead basis is a square table whose rows are directions on the free axes. */
void lossy_sum_terms(const Terms *terms, int64_t first, int64_t count, double *out);
Terms lossy_lead_terms(Table on_axes, Table axes, int64_t lead);
int64_t lossy_lead_axes(const double *scales, const int64_t *rules, int64_t rule_count, Table axes);
void lossy_rotate(Table basis, int64_t first, int64_t second, double tangent);
void lossy_lead_basis(const int64_t *precisions, int64_t count, const int64_t *tangents, Table basis);
void lossy_mix(Table values, int64_t first, int64_t end, double step, Table basis);

/* beat_model.c. `shapes` has the free axes of the mean, of each implicit vector and of each stored vector. */
void lossy_predict_intervals(int64_t *values, int64_t count, int64_t median, const int64_t *taps, int64_t *features);
int64_t lossy_make_shapes(Table shapes, double mean_step, Table basis);
int64_t lossy_fill_window(const BeatTimes *times, int64_t beat, double *window);
int64_t lossy_add_beats(Table out, const BeatTimes *times, Table shapes, Table weights, double step, double sign);

/* hum.c. `envelopes` holds quantised values, and is overwritten. */
enum { FREQUENCY_BITS = 18, LEAST_HOP_BITS = 4, MOST_HOP_BITS = 23 };
int64_t lossy_add_tone(Table out, int64_t frequency_code, int64_t hop_bits, Table envelopes, double step, Table basis);

#endif
