/* Everything that a lossy payload holds, once it is entropy decoded and checked. */
#ifndef ECG_LOSSY_PAYLOAD_H
#define ECG_LOSSY_PAYLOAD_H

#include "arena.h"
#include "lossy/layer.h"

enum { MAX_TONES = 6 };
enum { LEAD_BASES, BEAT_TIMES, MEANS, BASIS, WEIGHTS, HUM, RESIDUAL, CORRECTIONS, SECTIONS };

typedef struct {
    BeatTimes times; /* With a count of 0 there is no beat model. */
    Table basis, shapes, weights;
    double mean_step, weight_step;
    int64_t *mean_magnitudes, *weight_magnitudes;
} Beats;

typedef struct {
    int64_t frequency_code, hop_bits;
    double step;
    Table basis, envelopes;
} Tone;

typedef struct {
    int64_t edges, offsets[2][LOSSY_MAX_LEADS];
    int64_t count, quanta[LOSSY_MAX_LEADS], *places, *multiples;
} Corrections;

typedef struct {
    const Model *model;
    double fs;
    int64_t leads, length, free_axes, tone_count;
    Table axes;
    Beats beats;
    Tone tones[MAX_TONES];
    Table residual; /* Mixed onto the axes. Its rows end with the last free or significant one. */
    Corrections corrections;
    Coder coder;
    int64_t section_bytes[SECTIONS], section_start;
    Arena arena;
} Payload;

/* The caller sets model, fs, leads and length, and zeros the rest. It releases the arena whatever the result. */
int64_t lossy_read_payload(Payload *payload, const uint8_t *bytes, int64_t size);

#endif
