/* The band scan: a layer's subband rows in coding order, and the context that passes from one to the next. */
#include <math.h>

#include "lossy/context_features.h"

enum { HUM_OCTAVE = 4, TOP_OCTAVE = 11, LOWEST_OCTAVE = -4, MEAN_ONE = 256 };

/* Totals of the rows so far, which are inputs for the rows that follow. Means are in units of 1 / MEAN_ONE. */
typedef struct {
    int64_t previous_mean, parent_means[MAX_ROWS], across_total;
} Totals;

Bands lossy_layer_bands(const Layer *layer) {
    if (layer->kind == WEIGHTS_LAYER || layer->kind == INTERVALS_LAYER) return (Bands){1, {0, layer->columns}};
    return lossy_bands(layer->columns);
}

/* About log2 of the finest band's top frequency in Hz. */
static int top_octave(const Layer *layer) {
    if (layer->kind == WEIGHTS_LAYER || layer->kind == INTERVALS_LAYER) return 0;
    if (layer->kind == HUM_LAYER) return HUM_OCTAVE;
    int octave = 0;
    while (octave < TOP_OCTAVE && layer->fs >= 4 << octave) octave++;
    return octave;
}

static int64_t rows_in_band(const Layer *layer, const int64_t *significant, int band) {
    int64_t rows = layer->rows;
    while (rows > 0 && significant[rows - 1] <= band) rows--;
    return rows;
}

static int64_t band_words(int64_t rows, int64_t length) { return (rows + 2) * (length + MARGIN) + MARGIN; }

static Band empty_band(int16_t *words, int64_t rows, int64_t length) {
    int64_t stride = length + MARGIN;
    memset(words, 0, band_words(rows, length) * sizeof *words);
    return (Band){words + MARGIN + 2 * stride, (uint16_t *)words + MARGIN, length, stride};
}

static void start_band(Row *row) {
    const BeatContext *restrict beat = row->beat;
    const uint16_t *restrict above = row->parent.across;
    uint16_t *restrict activity = row->activity;
    uint8_t *restrict phases = row->phases;
    int64_t length = row->band.length;
    for (int64_t half = 0; half < (length + 1) / 2; half++) activity[2 * half] = activity[2 * half + 1] = above[half];
    for (int64_t at = 0; at < length; at++) {
        activity[at] += (uint16_t)first_of(beat[at].guide_and_offset);
        phases[at] = (uint8_t)beat[at].phase;
    }
    memset(row->shared, 0, row->phase_count * sizeof *row->shared);
}

static void start_row(const Model *model, Row *row, const int32_t inputs[BAND_INPUTS + 1]) {
    row->values = history_of(&row->band, row->index);
    row->parent_values = history_of(&row->parent, row->index);
    Pair pairs[(BAND_INPUTS + 1) / 2];
    for (int at = 0; at < BAND_INPUTS; at += 2) pairs[at / 2] = pair_of(inputs[at], inputs[at + 1]);
    row->bias = add_pairs(NO_SUMS, model->band_inputs, pairs, sizeof pairs / sizeof *pairs);
    memset(row->used_phases, 0, sizeof row->used_phases);
    memset(row->with_lag, 0, sizeof row->with_lag);
    memset(row->with_row, 0, row->index * sizeof *row->with_row);
}

static void finish_row(Row *row, Totals *totals) {
    enum { SUMMED_IN_32_BITS = 1 << 15 };
    const int16_t *restrict history = row->values;
    uint16_t *restrict across = row->band.across;
    int64_t length = row->band.length, total = 0;
    totals->across_total = 0;
    for (int64_t first = 0; first < length; first += SUMMED_IN_32_BITS) {
        uint32_t magnitudes = 0, sums = 0;
        /* Whole vectors spare a scalar loop at the end. The margin holds zeros, which stay so. */
        int64_t count = (min_int(length - first, SUMMED_IN_32_BITS) + MARGIN - 1) / MARGIN * MARGIN;
        for (int64_t at = first; at < first + count; at++) {
            uint16_t magnitude = (uint16_t)abs(history[at]);
            across[at] += (uint16_t)(64 * magnitude - (across[at] >> 2));
            magnitudes += magnitude;
            sums += across[at];
        }
        total += magnitudes;
        totals->across_total += sums;
    }
    totals->previous_mean = totals->parent_means[row->index] = MEAN_ONE * total / length;
    for (int phase = 0; phase < row->phase_count; phase++) {
        row->shared[phase] += (row->own[phase] - row->shared[phase]) >> 2;
        row->own[phase] = 0;
    }
}

static void scan_band(const Layer *layer, const Bands *bands, int band, const int64_t *significant, Pass *pass,
                      Row *row, Totals *totals) {
    const Model *model = pass->model;
    int32_t inputs[BAND_INPUTS + 1] = {0};
    inputs[layer->kind] = INPUT_ONE;
    inputs[6] = 16 * (int32_t)max_int(LOWEST_OCTAVE, top_octave(layer) - (bands->count - 1 - band));
    inputs[11] = INPUT_ONE * (band == 0 ? 2 : (int32_t)(layer->group_starts >> band & 1));
    totals->previous_mean = totals->across_total = 0;
    for (row->index = 0; row->index < layer->rows; row->index++) {
        if (significant[row->index] <= band) {
            totals->previous_mean = 0;
            continue;
        }
        inputs[7] = table_logarithm(model, row->index);
        inputs[8] = table_logarithm(model, totals->previous_mean);
        inputs[9] = table_logarithm(model, totals->parent_means[row->index]);
        inputs[10] = table_logarithm(model, totals->across_total / row->band.length);
        inputs[12] = INPUT_ONE * (significant[row->index] == band + 1);
        for (int64_t at = 0; pass->trace && at < row->band.length; at++)
            for (int slot = 0; slot < BAND_INPUTS; slot++)
                pass->trace[at * TRACE_COLUMNS + slot] = (int16_t)inputs[slot];
        start_row(model, row, inputs);
        row->basis = pass->mixing ? &pass->mixing->bases[band] : NULL;
        lossy_code_row(pass, row, row->index * layer->columns + bands->edges[band]);
        finish_row(row, totals);
    }
}

int64_t lossy_scan_bands(const Layer *layer, const int64_t *significant, Pass *pass) {
    Bands bands = lossy_layer_bands(layer);
    int64_t longest = 0, words = 0;
    int count = 0;
    for (; count < bands.count && rows_in_band(layer, significant, count); count++) {
        longest = max_int(longest, band_length(&bands, count));
        words = max_int(words, band_words(rows_in_band(layer, significant, count), band_length(&bands, count)));
    }
    if (!count) return OK;
    /* The beat context and its scratch, two bands that take turns as the parent, the activity and the phases. */
    longest += MARGIN;
    BeatContext *context = malloc(2 * longest * sizeof *context + 2 * (words + longest) * sizeof(int16_t));
    if (!context) return NO_MEMORY;
    int16_t *histories = (int16_t *)(context + 2 * longest);
    Row row = {.columns = layer->columns,
               .beat = context,
               .activity = memset(histories + 2 * words, 0, 2 * longest * sizeof(int16_t))};
    row.phase_count = layer->kind == RESIDUAL_LAYER ? PHASES : 1;
    row.phases = (uint8_t *)(row.activity + longest);
    row.band = empty_band(histories + words, rows_in_band(layer, significant, 0), bands.edges[1]);
    Totals totals = {0};
    for (int band = 0; band < count && !(pass->coder->decoding && is_damaged(pass->coder)); band++) {
        row.parent = row.band;
        row.band =
            empty_band(histories + band % 2 * words, rows_in_band(layer, significant, band), band_length(&bands, band));
        lossy_beat_context(layer, &bands, band, context, context + longest);
        start_band(&row);
        scan_band(layer, &bands, band, significant, pass, &row, &totals);
    }
    free(context);
    return OK;
}

int64_t lossy_read_layer(Coder *coder, const Model *model, const Layer *layer, const Mixing *mixing, double *values) {
    int64_t significant[MAX_ROWS], bands = lossy_layer_bands(layer).count, count = bands;
    lossy_read_integers(coder, significant, layer->rows, 0, true, bands);
    for (int64_t row = 0; row < layer->rows; row++) {
        significant[row] = count -= significant[row];
        VALIDATE(count >= 0 && count <= bands);
    }
    int64_t rows = mixing ? max_int(mixing->bases[0].rows, rows_in_band(layer, significant, 0)) : layer->rows;
    memset(values, 0, rows * layer->columns * sizeof *values);
    TRY(lossy_scan_bands(layer, significant,
                         &(Pass){.model = model, .coder = coder, .values = values, .mixing = mixing}));
    VALIDATE(!is_damaged(coder));
    return rows;
}
