/* Read a payload's fields in their stored order. Each is checked against its limit before it sizes anything. */
#include "lossy/payload.h"

#include <math.h>
#include <stdlib.h>

enum { OCTAVE = 256, MAX_STEP_INDEX = 48 * OCTAVE - 1, COARSE = 16, MAX_COARSE_INDEX = MAX_STEP_INDEX / COARSE };
enum { UNIT_SCALE = 8 * OCTAVE / COARSE, MAX_HALVES = 4, NO_RULES = 0, STANDARD_RULES = 1, LISTED_RULES = 2 };
enum { MAX_BEATS = 1 << 17, MAX_TAP = 16, MAX_SHAPE_VALUES = 1 << 23, MAGNITUDE_LIMIT = 512 };
enum { MAX_FREQUENCY_CODE = 1 << 23, MAX_MULTIPLE = 1 << 29 };
static const int64_t MAX_OFFSET = INT64_C(1) << 40, MAX_QUANTUM = INT64_C(1) << 33;

/* III, aVR, aVL and aVF from I and II. */
static const int64_t LIMB_RULES[][RULE_FIELDS] = {
    {2, 0, 1, -2, 2}, {3, 0, 1, -1, -1}, {4, 0, 1, 2, -1}, {5, 0, 1, -1, 2}};

#define ALLOCATE(pointer, count) ARENA_ALLOCATE(&payload->arena, pointer, count)

/* A table that is not yet filled. */
static int64_t new_table(Payload *payload, Table *table, int64_t rows, int64_t columns) {
    double *memory;
    VALIDATE(!is_damaged(&payload->coder));
    ALLOCATE(memory, rows * columns + CACHE_LINE / sizeof *memory);
    *table = (Table){aligned(memory), rows, columns};
    return OK;
}

static double step_size(int64_t index) { return ldexp((double)(OCTAVE + index % OCTAVE), (int)(index / OCTAVE) - 16); }

static int64_t read_number(Payload *payload, int expected, int64_t limit) {
    int64_t value;
    lossy_read_integers(&payload->coder, &value, 1, expected, false, limit);
    return value;
}

static int64_t read_table(Payload *payload, Layer layer, const Mixing *mixing, Table table) {
    layer.rows = table.rows;
    layer.columns = table.columns;
    layer.fs = payload->fs;
    return lossy_read_layer(&payload->coder, payload->model, &layer, mixing, table.at);
}

/* Count the bytes read since the last call toward a section. */
static void close_section(Payload *payload, int section) {
    payload->section_bytes[section] += payload->coder.position - payload->section_start;
    payload->section_start = payload->coder.position;
}

static int64_t read_lead_space(Payload *payload) {
    int64_t leads = payload->leads, changes[LOSSY_MAX_LEADS], rules[LOSSY_MAX_LEADS * RULE_FIELDS], count = 0;
    double scales[LOSSY_MAX_LEADS];
    lossy_read_integers(&payload->coder, changes, leads, 0, true, MAX_COARSE_INDEX);
    for (int64_t lead = 0, index = UNIT_SCALE; lead < leads; lead++) {
        index += changes[lead];
        VALIDATE(index >= UNIT_SCALE && index <= MAX_COARSE_INDEX);
        scales[lead] = step_size(COARSE * index);
    }
    int64_t form = read_number(payload, 1, LISTED_RULES);
    if (form == STANDARD_RULES) {
        count = sizeof LIMB_RULES / sizeof *LIMB_RULES;
        memcpy(rules, LIMB_RULES, sizeof LIMB_RULES);
    } else if (form == LISTED_RULES) {
        count = read_number(payload, 2, leads);
        lossy_read_integers(&payload->coder, rules, count * RULE_FIELDS, 2, true, max_int(leads, MAX_HALVES));
    }
    close_section(payload, LEAD_BASES);
    payload->free_axes = leads - count;
    TRY(new_table(payload, &payload->axes, leads, leads));
    return lossy_lead_axes(scales, rules, count, payload->axes);
}

static int64_t read_lead_basis(Payload *payload, Table *basis) {
    int64_t axes = payload->free_axes, precisions[LOSSY_MAX_LEADS], tangents[LOSSY_MAX_LEADS * LOSSY_MAX_LEADS];
    int64_t count = axes > 1 ? read_number(payload, 2, axes - 1) : 0;
    lossy_read_integers(&payload->coder, precisions, count, 2, false, MAX_PRECISION);
    for (int64_t axis = 0; axis < count; axis++)
        lossy_read_integers(&payload->coder, tangents + axis * axes + axis + 1, axes - axis - 1,
                            (int)max_int(precisions[axis] - 2, 0), true, INT64_C(1) << precisions[axis]);
    TRY(new_table(payload, basis, axes, axes));
    lossy_lead_basis(precisions, count, tangents, *basis);
    return OK;
}

static int64_t read_beat_times(Payload *payload, BeatTimes *times) {
    int64_t count = 2 + read_number(payload, 4, min_int(payload->length, MAX_BEATS - 2));
    int64_t sizes[3], margins[2], taps[MAX_TAPS] = {0}, *starts;
    lossy_read_integers(&payload->coder, sizes, 3, 9, false, 2 * payload->length);
    int64_t width = sizes[0], first_end = sizes[1], median = sizes[2];
    lossy_read_integers(&payload->coder, margins, 2, 6, false, width);
    int64_t lead_in = margins[0], fade = margins[1];
    VALIDATE(width <= payload->length && first_end > 0 && fade > 0);
    lossy_read_integers(&payload->coder, taps, read_number(payload, 1, MAX_TAPS), 2, true, MAX_TAP);
    Table residuals;
    TRY(new_table(payload, &residuals, 1, count - 1));
    TRY(read_table(payload, (Layer){.kind = INTERVALS_LAYER}, NULL, residuals));
    ALLOCATE(starts, count);
    for (int64_t beat = 1; beat < count; beat++) starts[beat] = (int64_t)residuals.at[beat - 1]; /* Under 2^61. */
    lossy_predict_intervals(starts + 1, count - 1, median, taps, NULL);
    starts[0] = first_end - width;
    for (int64_t beat = 1; beat < count; beat++) {
        VALIDATE(starts[beat] >= fade);
        starts[beat] += starts[beat - 1];
        VALIDATE(starts[beat] < payload->length);
    }
    *times = (BeatTimes){starts, count, width, lead_in, fade};
    close_section(payload, BEAT_TIMES);
    return OK;
}

static void sum_magnitudes(Table values, int64_t *magnitudes) {
    for (int64_t first = 0; first < values.columns; first += CHUNK) {
        int64_t count = min_int(CHUNK, values.columns - first);
        double sums[CHUNK] = {0};
        for (int64_t row = 0; row < values.rows; row++)
            for (int64_t at = 0; at < count; at++) sums[at] += fabs(row_of(values, row)[first + at]);
        for (int64_t at = 0; at < count; at++)
            magnitudes[first + at] = (int32_t)(sums[at] < MAGNITUDE_LIMIT ? sums[at] : MAGNITUDE_LIMIT);
    }
}

static int64_t read_shapes(Payload *payload, Beats *beats, int64_t rank) {
    int64_t axes = payload->free_axes, width = beats->times.width, *novelty;
    TRY(new_table(payload, &beats->shapes, (1 + IMPLICIT_VECTORS + rank) * axes, width));
    ALLOCATE(beats->mean_magnitudes, width);
    ALLOCATE(novelty, 2 * width);
    memset(novelty, 0, width * sizeof *novelty);
    int64_t *magnitudes = novelty + width;
    Table shape = {beats->shapes.at, axes, width};
    TRY(read_table(payload, (Layer){.kind = MEAN_LAYER, .times = beats->times}, NULL, shape));
    sum_magnitudes(shape, beats->mean_magnitudes);
    close_section(payload, MEANS);
    Layer layer = {
        .kind = VECTOR_LAYER, .times = beats->times, .mean_magnitudes = beats->mean_magnitudes, .novelty = novelty};
    for (int64_t vector = 0; vector < rank; vector++) {
        shape.at = row_of(beats->shapes, (1 + IMPLICIT_VECTORS + vector) * axes);
        TRY(read_table(payload, layer, NULL, shape));
        sum_magnitudes(shape, magnitudes);
        for (int64_t at = 0; at < width; at++) novelty[at] += 2 * magnitudes[at] - ((novelty[at] + 3) >> 2);
    }
    close_section(payload, BASIS);
    return OK;
}

static int64_t read_beats(Payload *payload, Beats *beats) {
    TRY(read_beat_times(payload, &beats->times));
    TRY(read_lead_basis(payload, &beats->basis));
    close_section(payload, LEAD_BASES);
    int64_t count = beats->times.count, indices[2];
    lossy_read_integers(&payload->coder, indices, 2, 8, false, MAX_COARSE_INDEX);
    beats->mean_step = step_size(COARSE * indices[0]);
    beats->weight_step = step_size(COARSE * indices[1]);
    int64_t fitting = MAX_SHAPE_VALUES / (payload->leads * beats->times.width);
    int64_t rank = read_number(payload, 2, min_int(min_int(MAX_RANK, count), fitting));
    TRY(read_shapes(payload, beats, rank));
    TRY(new_table(payload, &beats->weights, IMPLICIT_VECTORS + rank, count));
    TRY(read_table(payload, (Layer){.kind = WEIGHTS_LAYER}, NULL, beats->weights));
    ALLOCATE(beats->weight_magnitudes, count);
    sum_magnitudes(beats->weights, beats->weight_magnitudes);
    close_section(payload, WEIGHTS);
    return OK;
}

static int64_t read_tone(Payload *payload, Tone *tone) {
    tone->frequency_code = read_number(payload, FREQUENCY_BITS - 1, MAX_FREQUENCY_CODE);
    tone->hop_bits = LEAST_HOP_BITS + read_number(payload, 3, MOST_HOP_BITS - LEAST_HOP_BITS);
    tone->step = step_size(COARSE * read_number(payload, 7, MAX_COARSE_INDEX));
    TRY(read_lead_basis(payload, &tone->basis));
    TRY(new_table(payload, &tone->envelopes, 2 * payload->free_axes, ((payload->length - 1) >> tone->hop_bits) + 2));
    TRY(read_table(payload, (Layer){.kind = HUM_LAYER}, NULL, tone->envelopes));
    close_section(payload, HUM);
    return OK;
}

static int64_t read_residual(Payload *payload, Table *residual) {
    const Beats *beats = &payload->beats;
    Layer layer = {.kind = RESIDUAL_LAYER,
                   .times = beats->times,
                   .mean_magnitudes = beats->mean_magnitudes,
                   .novelty = beats->weight_magnitudes};
    int64_t bands = lossy_bands(payload->length).count, later_groups = read_number(payload, 1, bands - 1),
            gaps[MAX_BANDS];
    lossy_read_integers(&payload->coder, gaps, later_groups, 2, false, bands);
    layer.group_starts = 1;
    for (int64_t group = 0, band = 0; group < later_groups; group++) {
        band += gaps[group] + 1;
        VALIDATE(band < bands);
        layer.group_starts |= INT64_C(1) << band;
    }
    Mixing mixing;
    for (int64_t band = 0; band < bands; band++) {
        if (layer.group_starts >> band & 1)
            TRY(read_lead_basis(payload, &mixing.bases[band]));
        else
            mixing.bases[band] = mixing.bases[band - 1];
    }
    close_section(payload, LEAD_BASES);
    mixing.step = step_size(read_number(payload, 12, MAX_STEP_INDEX));
    TRY(new_table(payload, residual, payload->leads, payload->length));
    TRY(residual->rows = read_table(payload, layer, &mixing, *residual));
    close_section(payload, RESIDUAL);
    return OK;
}

static int64_t read_corrections(Payload *payload, Corrections *corrections) {
    int64_t leads = payload->leads, samples = leads * payload->length, *quanta = corrections->quanta;
    corrections->edges = read_number(payload, 0, 3);
    for (int edge = 0; edge < 2; edge++)
        if (corrections->edges >> edge & 1)
            lossy_read_integers(&payload->coder, corrections->offsets[edge], leads, 3, true, MAX_OFFSET);
    int64_t count = corrections->count = read_number(payload, 3, samples);
    if (!count) return OK;
    quanta[0] = read_number(payload, 5, MAX_QUANTUM);
    lossy_read_integers(&payload->coder, quanta + 1, leads - 1, 0, true, MAX_QUANTUM);
    for (int64_t lead = 0; lead < leads; lead++) {
        if (lead) quanta[lead] += quanta[lead - 1];
        VALIDATE(quanta[lead] >= 1 && quanta[lead] <= MAX_QUANTUM);
    }
    VALIDATE(!is_damaged(&payload->coder));
    int gap_bits = 0;
    while (samples / count >> (gap_bits + 1)) gap_bits++;
    ALLOCATE(corrections->places, count);
    lossy_read_integers(&payload->coder, corrections->places, count, gap_bits, false, samples);
    for (int64_t at = 1; at < count; at++) corrections->places[at] += corrections->places[at - 1] + 1;
    VALIDATE(corrections->places[count - 1] < samples);
    ALLOCATE(corrections->multiples, count);
    lossy_read_integers(&payload->coder, corrections->multiples, count, 1, true, MAX_MULTIPLE);
    return OK;
}

int64_t lossy_read_payload(Payload *payload, const uint8_t *bytes, int64_t size) {
    VALIDATE(payload->leads >= 1 && payload->leads <= LOSSY_MAX_LEADS);
    VALIDATE(payload->length >= 1 && payload->length <= LOSSY_MAX_SAMPLES / payload->leads);
    payload->coder = lossy_start_decoder(bytes, size);
    TRY(read_lead_space(payload));
    if (read_number(payload, 0, 1)) TRY(read_beats(payload, &payload->beats));
    payload->tone_count = read_number(payload, 0, MAX_TONES);
    for (int64_t tone = 0; tone < payload->tone_count; tone++) TRY(read_tone(payload, &payload->tones[tone]));
    close_section(payload, RESIDUAL);
    TRY(read_residual(payload, &payload->residual));
    TRY(read_corrections(payload, &payload->corrections));
    close_section(payload, payload->corrections.count ? CORRECTIONS : RESIDUAL);
    payload->section_bytes[RESIDUAL]++; /* The byte that closes the stream. */
    VALIDATE(!payload->coder.past_limit && payload->coder.position + 1 == size);
    return OK;
}
