/* The beat context: what the beat model tells the context model about each column of a later layer. */
#include <stdlib.h>

#include "lossy/layer.h"

enum { OUTSIDE_BEATS = 128, OFFSETS_A_SECOND = 128, LARGEST_OFFSET = 255, LARGEST_RATE = 1 << 30 };

static int64_t whole_rate(double fs) { return fs >= LARGEST_RATE ? LARGEST_RATE : fs >= 1 ? (int64_t)fs : 1; }

/* The signed logarithm of the time from the R wave to a place in one of the mean's bands. */
static int32_t time_offset(const Layer *layer, int level, int64_t place) {
    int64_t samples = ((2 * place + 1) << (level - 1)) - layer->times.lead_in;
    int32_t size =
        logarithm((int32_t)min_int(llabs(samples) * OFFSETS_A_SECOND / whole_rate(layer->fs), LARGEST_OFFSET));
    return samples > 0 ? size : -size;
}

static void fill_shape(const Layer *layer, const Bands *bands, int band, BeatContext *context) {
    bool is_vector = layer->kind == VECTOR_LAYER;
    for (int64_t first = bands->edges[band], place = 0; place < band_length(bands, band); place++) {
        int32_t offset = band ? time_offset(layer, bands->count - band, place) : 0;
        int32_t guide = is_vector ? logarithm((int32_t)layer->mean_magnitudes[first + place]) : 0;
        int32_t novelty = is_vector ? logarithm((int32_t)layer->novelty[first + place]) : 0;
        context[place] = (BeatContext){pair_of(guide, offset), (int16_t)novelty, 0};
    }
}

/* The context that every beat shares in the residual's band of this level. Returns its length. */
static int64_t fill_template(const Layer *layer, const Bands *mean_bands, int level, BeatContext *template) {
    int band = mean_bands->count - level, coarser = 0;
    const int64_t *magnitudes = layer->mean_magnitudes + mean_bands->edges[band];
    int64_t length = band_length(mean_bands, band);
    while (whole_rate(layer->fs) >> (level + coarser) > PHASES - 2) coarser++;
    for (int64_t place = 0; place < length; place++) {
        int32_t guide = 2 * logarithm((int32_t)magnitudes[place]) +
                        logarithm((int32_t)magnitudes[max_int(place - 1, 0)]) +
                        logarithm((int32_t)magnitudes[min_int(place + 1, length - 1)]);
        int16_t phase = (int16_t)min_int(1 + (place >> coarser), PHASES - 1);
        template[place] = (BeatContext){pair_of(guide >> 2, time_offset(layer, level, place)), 0, phase};
    }
    return length;
}

static int64_t beat_place(const BeatTimes *times, int64_t beat, int level) {
    return (times->starts[beat] + (INT64_C(1) << (level - 1)) - 1) >> level;
}

static void fill_residual(const Layer *layer, int level, int64_t length, BeatContext *context, BeatContext *template) {
    const BeatTimes *times = &layer->times;
    Bands mean_bands = lossy_bands(times->width);
    if (level >= mean_bands.count) return;
    int64_t reach = fill_template(layer, &mean_bands, level, template);
    for (int64_t place = 0; place < length; place++) context[place].guide_and_offset = pair_of(0, OUTSIDE_BEATS);
    for (int64_t beat = 0; beat < times->count; beat++) {
        int64_t first = beat_place(times, beat, level), end = min_int(first + reach, length);
        if (beat + 1 < times->count) end = min_int(end, beat_place(times, beat + 1, level));
        int16_t novelty = (int16_t)logarithm((int32_t)layer->novelty[beat]);
        for (int64_t place = max_int(first, 0); place < end; place++) {
            context[place] = template[place - first];
            context[place].novelty = novelty;
        }
    }
}

void lossy_beat_context(const Layer *layer, const Bands *bands, int band, BeatContext *context, BeatContext *scratch) {
    int64_t length = band_length(bands, band);
    memset(context, 0, length * sizeof *context);
    if (layer->kind == MEAN_LAYER || layer->kind == VECTOR_LAYER)
        fill_shape(layer, bands, band, context);
    else if (layer->kind == RESIDUAL_LAYER && layer->times.count && band)
        fill_residual(layer, bands->count - band, length, context, scratch);
}
