/* The encoder's calls on a predictor, whose state Python keeps between them. */
#include <stdlib.h>

#include "lossless/predictor.h"

/* The scalar part of a Predictor. */
typedef struct {
    int64_t lead, peak;
    Taps taps;
    int64_t span, qrs_start, qrs_stop;
} PredictorState;

static bool are_valid(const Taps *taps) {
    return taps->order <= MAX_ORDER && taps->template_taps <= MAX_TEMPLATE_TAPS && taps->references <= MAX_REFERENCES &&
           taps->difference_reach <= MAX_REACH && taps->residual_reach <= MAX_REACH;
}

/* `state` is a PredictorState and then the cycles' starts. `history` has the activity as its last row. */
static int64_t open_predictor(Predictor *predictor, const int64_t *state, int64_t state_count, int32_t *history,
                              int64_t rows, int64_t width) {
    REQUIRE(state_count >= FIELDS(PredictorState) && rows > ROWS_PER_LEAD && width > 2 * (int64_t)MARGIN);
    const PredictorState *fixed = (const PredictorState *)state;
    REQUIRE(are_valid(&fixed->taps) && fixed->lead >= 0);
    *predictor = (Predictor){
        .n = width - 2 * (int64_t)MARGIN,
        .lead = fixed->lead,
        .slots = rows / ROWS_PER_LEAD,
        .history = history,
        .peak = fixed->peak,
        .activity = history + (rows - 1) * width,
        .cycles = {fixed->span, fixed->qrs_start, fixed->qrs_stop, state_count - FIELDS(PredictorState),
                   state + FIELDS(PredictorState)},
        .taps = fixed->taps,
    };
    return OK;
}

/* Fill a row of `terms` for each of a lead's terms, and return their number. */
EXPORT int64_t ecg_list_terms(const int64_t *taps, int64_t tap_fields, int64_t lead, int64_t slots, int64_t *terms,
                              int64_t term_fields) {
    REQUIRE(tap_fields == FIELDS(Taps) && are_valid((const Taps *)taps) && lead >= 0 && slots > 0);
    REQUIRE(term_fields == MAX_TERMS * FIELDS(Term));
    return list_terms((const Taps *)taps, lead, slots, (Term *)terms);
}

/* Fill the current lead's differences and template as if it decoded to `decoded`. Its row of residuals takes what is
 * to be predicted: each of `samples` less the decoded one before it. */
EXPORT int64_t ecg_fill_history(const int64_t *state, int64_t state_count, int32_t *history, int64_t rows,
                                int64_t width, const int32_t *decoded, int64_t decoded_count, const int32_t *samples,
                                int64_t n) {
    Predictor predictor;
    Template template;
    TRY(open_predictor(&predictor, state, state_count, history, rows, width));
    REQUIRE(n == predictor.n && decoded_count == n);
    TRY(open_template(&template, &predictor.cycles, n));
    int32_t *differences = own_row(&predictor, DIFFERENCES), *targets = own_row(&predictor, RESIDUALS);
    const int32_t limit = INT32_MAX / HISTORY_UNIT;
    differences[0] = targets[0] = 0;
    for (int64_t at = 1; at < n; at++) {
        int32_t target = (int32_t)((uint32_t)samples[at] - (uint32_t)decoded[at - 1]);
        targets[at] = (target < -limit ? -limit : target > limit ? limit : target) * HISTORY_UNIT;
        differences[at] = (int32_t)(((uint32_t)decoded[at] - (uint32_t)decoded[at - 1]) * HISTORY_UNIT);
    }
    for (Run run = first_run(n); next_run(&predictor.cycles, n, &run);) {
        lay_template(&template, &run, own_row(&predictor, TEMPLATE));
        update_template(&template, &run, differences);
    }
    free(template.means);
    return OK;
}

/* `segments` is the rounding and then the lengths. It, `marks` and `logits` matter only if the model has segments. */
EXPORT int64_t ecg_write_lead(int64_t *symbols, int64_t capacity, const int32_t *tables, int64_t tables_count,
                              const int64_t *state, int64_t state_count, int32_t *history, int64_t rows, int64_t width,
                              const int64_t *fields, int64_t field_count, const int32_t *weights, int64_t weight_count,
                              const int64_t *segments, int64_t segment_fields, const uint8_t *marks, int64_t mark_count,
                              int32_t *logits, int64_t logit_words, int32_t *samples, int64_t n) {
    Predictor predictor;
    Term terms[MAX_TERMS];
    const LeadModel *model = (const LeadModel *)fields;
    TRY(open_predictor(&predictor, state, state_count, history, rows, width));
    REQUIRE(tables_count == LOSSLESS_TABLES_COUNT && field_count == FIELDS(LeadModel) && n == predictor.n);
    REQUIRE(weight_count == WEIGHT_SETS * list_terms(&predictor.taps, predictor.lead, predictor.slots, terms));
    REQUIRE(0 <= model->shape && model->shape < SHAPES);
    predictor.tables = (const Tables *)tables;
    if (model->has_segments) {
        REQUIRE(segment_fields > 1 && mark_count == n && logit_words == 2 * (int64_t)SEGMENT_LOGITS);
        predictor.segments = (Segments){segments[0], segment_fields - 1, segments + 1};
        predictor.segment_logits = (Logit *)logits;
    }
    Stream stream = open_writer(symbols, capacity);
    TRY(code_lead(&stream, &predictor, model, weights, marks, samples));
    return stream.count;
}

/* Keep the lead that was written last, and return the history's new peak. */
EXPORT int64_t ecg_advance_predictor(const int64_t *state, int64_t state_count, int32_t *history, int64_t rows,
                                     int64_t width) {
    Predictor predictor;
    TRY(open_predictor(&predictor, state, state_count, history, rows, width));
    advance_predictor(&predictor);
    return predictor.peak;
}
