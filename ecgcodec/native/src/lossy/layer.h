/* A layer is a table of quantised coefficients, entropy coded band by band and within a band row by row. */
#ifndef ECG_LOSSY_LAYER_H
#define ECG_LOSSY_LAYER_H

#include "lossy/context_model.h"
#include "lossy/synthesis.h"

enum { RESIDUAL_LAYER, MEAN_LAYER, VECTOR_LAYER, WEIGHTS_LAYER, HUM_LAYER, INTERVALS_LAYER, LAYER_KINDS };
enum { MAX_ROWS = IMPLICIT_VECTORS + MAX_RANK, PHASES = 128, TRACE_COLUMNS = BAND_INPUTS + INPUTS + SIGN_INPUTS + 1 };

/* The layer context: what both sides know before any value is coded. */
typedef struct {
    int64_t kind, rows, columns;
    double fs;
    int64_t group_starts; /* A bit for each band of the residual at which a new lead basis starts. */
    BeatTimes times;
    const int64_t *mean_magnitudes; /* One for each of times.width columns, for a vector and for the residual. */
    const int64_t *novelty;         /* One for each column of a vector. For the residual, one for each beat. */
} Layer;

/* What the beat model says of one column of a band. */
typedef struct {
    Pair guide_and_offset;
    int16_t novelty, phase;
} BeatContext;

/* The step and each band's lead basis, for a decoder that dequantises and mixes each value as it comes. */
typedef struct {
    double step;
    Table bases[MAX_BANDS];
} Mixing;

/* One pass over a layer. Each table is rows by columns, and values are whole numbers. */
typedef struct {
    const Model *model;
    Coder *coder;
    double *values;       /* All zero beforehand when they are decoded or chosen. */
    const double *target; /* If given, values are chosen near target * gain, at least error + lambda * bits. */
    double gain, lambda;
    int16_t *logits;      /* If given, gets the logit with which each coded value was expected not to be zero. */
    int16_t *trace;       /* If given, gets TRACE_COLUMNS numbers for each coded value, and no runs are coded. */
    const Mixing *mixing; /* If given, `values` gets what lossy_mix would make of the decoded ones. */
} Pass;

Bands lossy_layer_bands(const Layer *layer);

/* Fill `context` for one band. `scratch` has room for as many columns. */
void lossy_beat_context(const Layer *layer, const Bands *bands, int band, BeatContext *context, BeatContext *scratch);

/* Code the first significant[row] bands of each row. */
int64_t lossy_scan_bands(const Layer *layer, const int64_t *significant, Pass *pass);

/* Fill `values`. With a `mixing`, rows past both the free axes and the last significant one are left out. Returns how
 * many were filled. */
int64_t lossy_read_layer(Coder *coder, const Model *model, const Layer *layer, const Mixing *mixing, double *values);

#endif
