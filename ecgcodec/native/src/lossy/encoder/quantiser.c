/* Write a layer, and first choose its values if a target is given. */
#include <math.h>

#include "lossy/layer.h"

static const double LARGE = 0.8;        /* In steps. */
static const double SPARSE_SHARE = 0.7; /* Large values come in expected places, so they cost less than their rarity. */
static const double BAND_BITS = 0.5, ZERO_BITS = 0.005, USUAL_ERROR = 0.1;

/* The number of bands up to the last that is not all zero. */
static int count_significant(const Bands *bands, const double *values) {
    int count = bands->count;
    while (count > 0 && is_all_zero(values + bands->edges[count - 1], band_length(bands, count - 1))) count--;
    return count;
}

/* The squared error that coding a band would remove, less lambda times its bits. */
static double band_worth(const Pass *pass, const double *target, int64_t length, double *energy) {
    double large = 0, squares = 0, removed = 0, gain = pass->gain;
#pragma omp simd reduction(+ : large, squares)
    for (int64_t at = 0; at < length; at++) {
        double size = fabs(target[at] * gain);
        large += size > LARGE ? 1 : 0;
        squares += size * size;
    }
    double each = pass->lambda * (2 + SPARSE_SHARE * log2((double)length / (large + 1) + 1));
    int64_t count = large > 0 ? length : 0;
#pragma omp simd reduction(+ : removed)
    for (int64_t at = 0; at < count; at++) {
        double size = fabs(target[at] * gain), left = (size - 1) * (size - 1);
        double saved = size * size - (left < USUAL_ERROR ? left : USUAL_ERROR) - each;
        removed += saved > 0 ? saved : 0;
    }
    *energy += squares;
    return removed - pass->lambda * (BAND_BITS + (double)length * ZERO_BITS);
}

/* The number of bands up to the last that pays for itself and those before it. Adds the rest's energy to `error`. */
static int choose_significant(const Pass *pass, const Bands *bands, const double *target, double *error) {
    int count = 0;
    double worth = 0, energy = 0;
    for (int band = 0; band < bands->count; band++) {
        worth += band_worth(pass, target + bands->edges[band], band_length(bands, band), &energy);
        if (worth <= 0) continue;
        count = band + 1;
        worth = energy = 0;
    }
    *error += energy;
    return count;
}

static double squared_error(const double *target, double gain, const double *values, int64_t count) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (int64_t at = 0; at < count; at++) total += (target[at] * gain - values[at]) * (target[at] * gain - values[at]);
    return total;
}

static int64_t encode_layer(const Layer *layer, Pass *pass, int64_t trace_rows, double *error) {
    Bands bands = lossy_layer_bands(layer);
    int64_t significant[MAX_ROWS], changes[MAX_ROWS], coded = 0;
    for (int64_t row = 0, first = 0; row < layer->rows; row++, first += layer->columns) {
        significant[row] = pass->target ? choose_significant(pass, &bands, pass->target + first, error)
                                        : count_significant(&bands, pass->values + first);
        changes[row] = (row ? significant[row - 1] : bands.count) - significant[row];
        coded += bands.edges[significant[row]];
    }
    REQUIRE(!pass->trace || coded <= trace_rows);
    lossy_write_integers(pass->coder, changes, layer->rows, 0, true);
    TRY(lossy_scan_bands(layer, significant, pass));
    for (int64_t row = 0, first = 0; pass->target && row < layer->rows; row++, first += layer->columns)
        *error += squared_error(pass->target + first, pass->gain, pass->values + first, bands.edges[significant[row]]);
    return coded;
}

/* Layer and Pass say what the arguments are. A buffer that is not wanted is empty. Returns the number of values in
 * significant bands, and adds the squared error of chosen values, in steps, to `error`. */
EXPORT int64_t ecg_lossy_encode_layer(int64_t *state, int64_t words, uint8_t *output, int64_t size,
                                      const int16_t *model, int64_t model_count, int64_t kind, double fs,
                                      int64_t group_starts, int64_t lead_in, const int64_t *starts, int64_t beats,
                                      const int64_t *magnitudes, int64_t width, const int64_t *novelty,
                                      int64_t novelty_count, double *values, int64_t rows, int64_t columns,
                                      const double *target, int64_t target_count, double gain, double lambda,
                                      double *error, int64_t error_count, int16_t *logits, int64_t logit_count,
                                      int16_t *trace, int64_t trace_count) {
    REQUIRE(words == ENCODER_WORDS && model_count == LOSSY_MODEL_COUNT && kind >= 0 && kind < LAYER_KINDS);
    REQUIRE(rows <= MAX_ROWS && columns >= 1 && columns <= LOSSY_MAX_SAMPLES && error_count == 1);
    REQUIRE((!target_count || target_count == rows * columns) && (!logit_count || logit_count == rows * columns));
    REQUIRE(kind == VECTOR_LAYER ? width == columns && novelty_count == width : novelty_count == beats);
    REQUIRE(width <= columns && (!beats || width > 0));
    Coder coder = lossy_resume_encoder(state, output, size);
    Layer layer = {kind, rows, columns, fs, group_starts, {starts, beats, width, lead_in, 0}, magnitudes, novelty};
    Pass pass = {(const Model *)model,
                 &coder,
                 values,
                 target_count ? target : NULL,
                 gain,
                 lambda,
                 logit_count ? logits : NULL,
                 trace_count ? trace : NULL,
                 NULL};
    int64_t coded = encode_layer(&layer, &pass, trace_count / TRACE_COLUMNS, error);
    lossy_suspend_encoder(&coder, state);
    return coded;
}
