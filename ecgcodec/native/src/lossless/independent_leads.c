/* The leads that follow from no others: each is predicted or, where that is no smaller, stored with a uniform code. */
#include <string.h>

#include "lossless/layer.h"
#include "lossless/predictor.h"

enum { TOLERANCE_LIMIT = 1 << 28, UNIFORM_BITS = 12, SHORTEST_CYCLE = 8 };

/* A stored lead has codes from 0 to `top`, for values in steps of 2 * tolerance + 1. */
typedef struct {
    int64_t tolerance, lowest, top;
} StoredRange;

static void code_stored_lead(Stream *stream, const StoredRange *range, int32_t *samples, int64_t n) {
    int64_t plain = max_int(bit_length(range->top) - UNIFORM_BITS, 0), size = TOTAL / ((range->top >> plain) + 1);
    int64_t step = 2 * range->tolerance + 1;
    for (int64_t at = 0; at < n; at++) {
        int64_t code = 0;
        if (range->top) {
            code = stream->reading ? next_slot(stream) / size << plain : (samples[at] - range->lowest) / step;
            code_symbol(stream, (code >> plain) * size, size);
            code = (code >> plain << plain) + code_plain_bits(stream, plain, code);
        }
        if (stream->reading) samples[at] = (int32_t)min_int(range->lowest + range->tolerance + code * step, INT32_MAX);
    }
}

EXPORT int64_t ecg_write_stored_lead(int64_t *symbols, int64_t capacity, int64_t tolerance, int64_t lowest, int64_t top,
                                     const int32_t *samples, int64_t n) {
    REQUIRE(0 <= tolerance && tolerance <= TOLERANCE_LIMIT && 0 <= top && top <= UINT32_MAX);
    Stream stream = open_writer(symbols, capacity);
    code_stored_lead(&stream, &(StoredRange){tolerance, lowest, top}, (int32_t *)samples,
                     n); /* Writing only reads them. */
    return stream.count;
}

static int64_t read_cycles(Coder *coder, Cycles *cycles, int64_t n) {
    Stream *stream = &coder->stream;
    Counts count_counts = {0}, counts = {0};
    cycles->count = read_integer(stream, &count_counts, 0, n / SHORTEST_CYCLE + 1);
    if (!cycles->count) return close_section(coder, BEAT_BITS);
    int64_t *starts;
    ARENA_ALLOCATE(&coder->arena, starts, cycles->count);
    cycles->starts = starts;
    starts[0] = read_integer(stream, &counts, -n, n - 1);
    cycles->span = read_integer(stream, &counts, 0, 2 * n);
    cycles->qrs_start = read_integer(stream, &counts, 0, 2 * n);
    cycles->qrs_stop = read_integer(stream, &counts, cycles->qrs_start, 2 * n);
    const Limits limits[] = {{SHORTEST_CYCLE, n}};
    TableReader distances = TABLE_OF(limits);
    for (int64_t cycle = 1; cycle < cycles->count; cycle++) {
        read_row(stream, &distances, &starts[cycle]);
        starts[cycle] += starts[cycle - 1];
        VALIDATE(starts[cycle] < n);
    }
    return close_section(coder, BEAT_BITS);
}

/* Each lead has room for `stride` weights. */
static void read_weights(Stream *stream, const Predictor *predictor, const LeadModel *models, int64_t count,
                         int32_t *weights, int64_t stride) {
    Counts counts[WEIGHT_SETS][WEIGHT_CONTEXTS] = {0};
    Term terms[MAX_TERMS];
    for (int64_t lead = 0; lead < count; lead++) {
        int64_t term_count = list_terms(&predictor->taps, lead, predictor->slots, terms);
        int32_t *next = weights + lead * stride;
        for (int set = 0; set < WEIGHT_SETS; set++) {
            int64_t unit = power_of_two(WEIGHT_BITS - models[lead].shifts[set]), limit = WEIGHT_LIMIT / unit;
            for (int64_t term = 0; term < term_count; term++)
                *next++ = (int32_t)(unit * read_integer(stream, &counts[set][terms[term].context], -limit, limit));
        }
    }
}

static int64_t read_segments(Coder *coder, Predictor *predictor) {
    static const Limits LIMITS[] = {{2, LONGEST_SEGMENT}};
    Counts counts = {0};
    TableReader table = TABLE_OF(LIMITS);
    int64_t count = 1 + read_integer(&coder->stream, &counts, 0, LONGEST_SEGMENT), *lengths;
    int64_t rounding = read_integer(&coder->stream, &counts, AWAY, TOWARDS);
    ARENA_ALLOCATE(&coder->arena, lengths, count);
    lengths[0] = 1;
    for (int64_t mark = 1; mark < count; mark++) read_row(&coder->stream, &table, &lengths[mark]);
    predictor->segments = (Segments){rounding, count, lengths};
    ARENA_ALLOCATE(&coder->arena, predictor->segment_logits, SEGMENT_LOGITS);
    memset(predictor->segment_logits, 0, SEGMENT_LOGITS * sizeof(Logit));
    return OK;
}

/* Only what is read before it is written starts as zeros: the margins and the activity. */
static int64_t allocate_history(Arena *arena, Predictor *predictor) {
    int64_t rows = predictor->slots * ROWS_PER_LEAD, n = predictor->n, width = n + 2 * MARGIN;
    ARENA_ALLOCATE(arena, predictor->history, (rows + 1) * width);
    for (int64_t row = 0; row <= rows; row++) {
        int32_t *start = history_row(predictor, row) - MARGIN;
        memset(start, 0, (size_t)(row == rows ? MARGIN + n : MARGIN) * sizeof(int32_t));
        memset(start + MARGIN + n, 0, MARGIN * sizeof(int32_t));
    }
    predictor->activity = predictor->history + rows * width;
    return OK;
}

static int64_t read_predicted_leads(Coder *coder, const Layer *layer, const int64_t *leads, int64_t count) {
    static const Limits TAP_LIMITS[] = {
        {0, MAX_ORDER}, {0, MAX_TEMPLATE_TAPS}, {0, MAX_REFERENCES}, {0, MAX_REACH}, {0, MAX_REACH}};
    static const Limits MODEL_LIMITS[] = {{0, TOLERANCE_LIMIT},
                                          {INT32_MIN, INT32_MAX},
                                          {0, SHAPES - 1},
                                          {0, 312},
                                          {0, WEIGHT_BITS},
                                          {0, WEIGHT_BITS},
                                          {-320, 320},
                                          {0, 96},
                                          {0, 96},
                                          {0, 320},
                                          {0, 160},
                                          {0, 160},
                                          {0, 1}};
    Predictor predictor = {.tables = coder->tables, .n = layer->n};
    TRY(read_cycles(coder, &predictor.cycles, layer->n));
    TableReader tap_table = TABLE_OF(TAP_LIMITS), model_table = TABLE_OF(MODEL_LIMITS);
    read_row(&coder->stream, &tap_table, &predictor.taps);
    predictor.slots = min_int(count, predictor.taps.references + 1);
    LeadModel *models;
    int32_t *weights;
    const int64_t stride = (int64_t)WEIGHT_SETS * MAX_TERMS;
    ARENA_ALLOCATE(&coder->arena, models, count);
    ARENA_ALLOCATE(&coder->arena, weights, count * stride);
    bool has_segments = false;
    for (int64_t at = 0; at < count; at++) {
        read_row(&coder->stream, &model_table, &models[at]);
        has_segments |= layer->leads[leads[at]].has_segments = models[at].has_segments;
    }
    read_weights(&coder->stream, &predictor, models, count, weights, stride);
    if (has_segments) TRY(read_segments(coder, &predictor));
    TRY(close_section(coder, PREDICTOR_BITS));
    TRY(allocate_history(&coder->arena, &predictor));
    for (int64_t at = 0; at < count; at++) {
        if (at) advance_predictor(&predictor);
        TRY(code_lead(&coder->stream, &predictor, &models[at], weights + at * stride, NULL,
                      coded_row(layer, leads[at])));
    }
    return close_section(coder, RESIDUAL_BITS);
}

int64_t read_independent_leads(Coder *coder, const Layer *layer) {
    static const Limits RANGE_LIMITS[] = {{0, TOLERANCE_LIMIT}, {INT32_MIN, INT32_MAX}, {0, UINT32_MAX}};
    int64_t *predicted, *stored, predicted_count = 0, stored_count = 0;
    StoredRange *ranges;
    ARENA_ALLOCATE(&coder->arena, predicted, layer->signals);
    ARENA_ALLOCATE(&coder->arena, stored, layer->signals);
    ARENA_ALLOCATE(&coder->arena, ranges, layer->signals);
    Counts flags = {0};
    for (int64_t lead = 0; lead < layer->signals; lead++) {
        if (!is_independent(layer, lead)) continue;
        if (read_integer(&coder->stream, &flags, 0, 1))
            predicted[predicted_count++] = lead;
        else
            stored[stored_count++] = lead;
    }
    TableReader table = TABLE_OF(RANGE_LIMITS);
    for (int64_t at = 0; at < stored_count; at++) read_row(&coder->stream, &table, &ranges[at]);
    TRY(close_section(coder, LAYOUT_BITS));
    for (int64_t at = 0; at < stored_count; at++)
        code_stored_lead(&coder->stream, &ranges[at], coded_row(layer, stored[at]), layer->n);
    TRY(close_section(coder, RESIDUAL_BITS));
    return predicted_count ? read_predicted_leads(coder, layer, predicted, predicted_count) : OK;
}
