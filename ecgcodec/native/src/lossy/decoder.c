/* A payload to samples: residual, beats and hum on the axes, then leads, edge corrections, rounding and corrections. */
#include <math.h>

#include "lossy/payload.h"

enum { EDGE_FADES_A_SECOND = 25 };

typedef struct {
    const int32_t *minimum, *maximum;
    int32_t *samples;
    int64_t lead_stride, time_stride;
} Output;

/* Turn the residual's values into the signal on the axes, in place. */
static int64_t synthesise(const Payload *payload) {
    const Beats *beats = &payload->beats;
    TRY(lossy_inverse_wavelet(payload->residual));
    Table signal = {payload->residual.at, payload->free_axes, payload->length};
    if (beats->times.count) {
        TRY(lossy_make_shapes(beats->shapes, beats->mean_step, beats->basis));
        TRY(lossy_add_beats(signal, &beats->times, beats->shapes, beats->weights, beats->weight_step, 1));
    }
    for (const Tone *tone = payload->tones; tone < payload->tones + payload->tone_count; tone++)
        TRY(lossy_add_tone(signal, tone->frequency_code, tone->hop_bits, tone->envelopes, tone->step, tone->basis));
    return OK;
}

static inline int32_t stored_value(double estimate, double minimum, double maximum) {
    double value = floor(estimate + 0.5);
    value = value > minimum ? value : minimum;
    return (int32_t)(value < maximum ? value : maximum);
}

/* Store every sample of a lead as if it had no correction. */
static void store_lead(Output out, const Terms *terms, int64_t lead, int64_t length) {
    double minimum = out.minimum[lead], maximum = out.maximum[lead];
    _Alignas(CACHE_LINE) double sums[4 * CHUNK];
    for (int64_t first = 0; first < length; first += sizeof sums / sizeof *sums) {
        int64_t count = min_int(sizeof sums / sizeof *sums, length - first);
        bool is_an_axis = terms->count == 1 && terms->gains[0] == 1;
        if (!is_an_axis) lossy_sum_terms(terms, first, count, sums);
        const double *estimates = is_an_axis ? terms->rows[0] + first : sums;
        int32_t *samples = out.samples + lead * out.lead_stride + first * out.time_stride;
        if (out.time_stride == 1) /* Apart, so that it vectorises. */
            for (int64_t at = 0; at < count; at++) samples[at] = stored_value(estimates[at], minimum, maximum);
        else
            for (int64_t at = 0; at < count; at++)
                samples[at * out.time_stride] = stored_value(estimates[at], minimum, maximum);
    }
}

/* Store one sample again, with its edge corrections and then `correction`. */
static void correct_sample(const Payload *payload, Output out, const Terms *terms, int64_t fade, int64_t lead,
                           int64_t time, int64_t correction) {
    double estimate = sum_at(&terms[lead], time);
    int64_t distances[2] = {time, payload->length - 1 - time};
    for (int edge = 0; edge < 2; edge++)
        if (distances[edge] < fade)
            estimate +=
                (double)payload->corrections.offsets[edge][lead] * ((double)(fade - distances[edge]) / (double)fade);
    out.samples[lead * out.lead_stride + time * out.time_stride] =
        stored_value(floor(estimate + 0.5) + (double)correction, out.minimum[lead], out.maximum[lead]);
}

static void store_samples(const Payload *payload, Output out) {
    const Corrections *corrections = &payload->corrections;
    int64_t leads = payload->leads, length = payload->length, half = length / 2;
    double wanted = payload->fs / EDGE_FADES_A_SECOND;
    int64_t fade = max_int(1, wanted >= (double)half ? half : wanted >= 1 ? (int64_t)wanted : 1);
    Terms terms[LOSSY_MAX_LEADS];
    for (int64_t lead = 0; lead < leads; lead++) {
        terms[lead] = lossy_lead_terms(payload->residual, payload->axes, lead);
        store_lead(out, &terms[lead], lead, length);
        for (int64_t inward = 0; corrections->edges && inward < fade; inward++) {
            correct_sample(payload, out, terms, fade, lead, inward, 0);
            correct_sample(payload, out, terms, fade, lead, length - 1 - inward, 0);
        }
    }
    for (int64_t at = 0; at < corrections->count; at++) {
        int64_t lead = corrections->places[at] % leads, time = corrections->places[at] / leads;
        correct_sample(payload, out, terms, fade, lead, time, corrections->multiples[at] * corrections->quanta[lead]);
    }
}

int64_t lossy_decode(const uint8_t *bytes, int64_t size, const int16_t *model, int64_t model_count, double fs,
                     int64_t leads, int64_t length, const int32_t *minimum, const int32_t *maximum, int32_t *samples,
                     int64_t lead_stride, int64_t time_stride) {
    REQUIRE(model_count == LOSSY_MODEL_COUNT);
    Payload payload = {.model = (const Model *)model, .fs = fs, .leads = leads, .length = length};
    int64_t status = lossy_read_payload(&payload, bytes, size);
    if (status == OK) status = synthesise(&payload);
    if (status == OK) store_samples(&payload, (Output){minimum, maximum, samples, lead_stride, time_stride});
    arena_release(&payload.arena);
    return status;
}

/* `ranges` holds each lead's minimum, and then each lead's maximum. */
EXPORT int64_t ecg_lossy_decode(const uint8_t *bytes, int64_t size, const int16_t *model, int64_t model_count,
                                double fs, const int32_t *ranges, int64_t range_count, int32_t *samples, int64_t leads,
                                int64_t length) {
    REQUIRE(range_count == 2 * leads);
    return lossy_decode(bytes, size, model, model_count, fs, leads, length, ranges, ranges + leads, samples, length, 1);
}

/* Fill `facts` with the bytes of each section, the number of derived leads, and each tone's frequency code. Returns
 * how many facts there are. */
EXPORT int64_t ecg_lossy_describe(const uint8_t *bytes, int64_t size, const int16_t *model, int64_t model_count,
                                  double fs, int64_t leads, int64_t length, int64_t *facts, int64_t room) {
    REQUIRE(model_count == LOSSY_MODEL_COUNT && room >= SECTIONS + 1 + MAX_TONES);
    Payload payload = {.model = (const Model *)model, .fs = fs, .leads = leads, .length = length};
    int64_t status = lossy_read_payload(&payload, bytes, size);
    arena_release(&payload.arena);
    TRY(status);
    memcpy(facts, payload.section_bytes, sizeof payload.section_bytes);
    facts[SECTIONS] = leads - payload.free_axes;
    for (int64_t tone = 0; tone < payload.tone_count; tone++)
        facts[SECTIONS + 1 + tone] = payload.tones[tone].frequency_code;
    return SECTIONS + 1 + payload.tone_count;
}
