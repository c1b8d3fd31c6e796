/* A layer: leads of one rate, each independent or derived from two others, and each perhaps on a value grid. */
#ifndef ECG_LOSSLESS_LAYER_H
#define ECG_LOSSLESS_LAYER_H

#include "arena.h"
#include "lossless/adaptive.h"

/* Structs of int64 fields are in the order of the format's tables, and cross to Python as arrays. */

typedef struct {
    int64_t numerator, denominator, offset, negative_offset, ties_to_even, contexts;
} Grid;

typedef struct {
    int64_t first, second, first_quarters, first_rest, second_quarters, second_rest, offset, by_parity, has_residuals;
} Relation;

typedef struct {
    int64_t stride, period, phase, curve, rounding;
} Upsampling;

enum { FULL_RATE, COARSE_RATE };

typedef struct {
    int64_t layer, has_grid, is_derived, has_segments;
    Grid grid;
    Relation relation;
} LeadLayout;

/* The contexts of rounding residuals. */
enum { NO_RESIDUALS, TAGGED, RECENT, SMOOTH };
enum { ROUNDING_CASES = 128, HASH_BITS = 15, ROUNDING_LOGITS = (1 << HASH_BITS) + 32 };

/* `values` and `indices` are (signals, n), and `additions`, which only writing has, is (signals, ROUNDING_CASES). */
typedef struct {
    int64_t number, signals, n;
    LeadLayout *leads;
    int32_t *values, *indices;
    const int32_t *additions;
} Layer;

/* The sections whose sizes `info` reports. */
enum { LAYOUT_BITS, RESIDUAL_BITS, BEAT_BITS, PREDICTOR_BITS, ROUNDING_BITS, SECTIONS };

typedef struct {
    Stream stream;
    const Tables *tables;
    Arena arena;
    int64_t bits_left, section_bits[SECTIONS];
} Coder;

/* Count what was read since the last call as part of `section`, and fail if any of it was outside its limits. */
static inline int64_t close_section(Coder *coder, int section) {
    int64_t left = 8 * (coder->stream.end - coder->stream.next) + bit_length((int64_t)coder->stream.state);
    coder->section_bits[section] += coder->bits_left - left;
    coder->bits_left = left;
    return coder->stream.damaged ? DAMAGED : OK;
}

static inline bool is_independent(const Layer *layer, int64_t lead) {
    return layer->leads[lead].layer == layer->number && !layer->leads[lead].is_derived;
}

/* What is coded of a lead: its grid indices if it has a grid in this layer, and else its values. */
static inline int32_t *coded_row(const Layer *layer, int64_t lead) {
    bool has_indices = layer->leads[lead].layer == layer->number && layer->leads[lead].has_grid;
    return (has_indices ? layer->indices : layer->values) + lead * layer->n;
}

int64_t read_layer(Coder *coder, Layer *layer);
int64_t read_independent_leads(Coder *coder, const Layer *layer);

/* Code `samples` against `predictions`. `tags` and `second_tags` are what the caller knows of each sample. */
void code_rounding_residuals(Coder *coder, Logit *logits, int64_t contexts, const int32_t *predictions,
                             const int32_t *tags, const int32_t *second_tags, int32_t *samples, int64_t n);

/* The relation's sums rounded down, and each one's case: its fraction, and the signs or parity that rounding may use.
 */
void apply_relation(const Relation *relation, const int32_t *first, const int32_t *second, int32_t *floors,
                    uint8_t *cases, int64_t n);

/* `tags` may be NULL. A tag is the index's sign, and in quarters what rounding took off the value. */
void apply_grid(const Grid *grid, const int32_t *indices, int32_t *values, int32_t *tags, int64_t n);

int64_t coarse_length(const Upsampling *upsampling, int64_t n);
/* Fill the rows `leads` of (signals, n) `samples` from those of (signals, coarse_length) `coarse`. */
int64_t upsample(const Upsampling *upsampling, const int32_t *coarse, const int64_t *leads, int64_t lead_count,
                 int32_t *samples, int64_t n);

#endif
