/* Code one lead, run by run. Terms on other rows are known before a run, so they are summed in loops that vectorise. */
#include "lossless/predictor.h"

#include <stdlib.h>
#include <string.h>

enum { TEMPLATE_CONTEXT = 5, RESIDUAL_CONTEXT, DIFFERENCE_CONTEXT = 8, OTHER_TEMPLATE_CONTEXT = 10 };
enum { ACTIVITY_BITS = 20, ACTIVITY_LIMIT = 16 * UNIT };

int64_t list_terms(const Taps *taps, int64_t lead, int64_t slots, Term terms[MAX_TERMS]) {
    int64_t count = 0, row = lead % slots * ROWS_PER_LEAD;
    for (int64_t lag = 1; lag <= taps->order; lag++)
        terms[count++] = (Term){row + DIFFERENCES, lag, min_int(bit_length(lag - 1), TEMPLATE_CONTEXT - 1)};
    for (int64_t tap = 0; tap < taps->template_taps; tap++)
        terms[count++] = (Term){row + TEMPLATE, tap - TEMPLATE_TAPS_AHEAD, TEMPLATE_CONTEXT};
    for (int64_t other = lead - 1; other >= max_int(lead - taps->references, 0); other--) {
        row = other % slots * ROWS_PER_LEAD;
        for (int64_t lag = -taps->residual_reach; lag <= taps->residual_reach; lag++)
            terms[count++] = (Term){row + RESIDUALS, lag, RESIDUAL_CONTEXT + (lag != 0)};
        for (int64_t lag = -taps->difference_reach; lag <= taps->difference_reach; lag++)
            terms[count++] = (Term){row + DIFFERENCES, lag, DIFFERENCE_CONTEXT + (lag != 0)};
        terms[count++] = (Term){row + TEMPLATE, 0, OTHER_TEMPLATE_CONTEXT};
    }
    return count;
}

/* One weight set's terms on other rows, without those of weight 0. The weights are divided by 2^shift. */
typedef struct {
    int64_t count, shift, weight_sum;
    const int32_t *rows[MAX_TERMS];
    int32_t weights[MAX_TERMS];
} KnownTerms;

static void collect_terms(const Predictor *predictor, const Term *terms, const int32_t *weights, int64_t count,
                          KnownTerms *known) {
    known->shift = unused_bits(weights, count);
    known->count = known->weight_sum = 0;
    for (int64_t term = 0; term < count; term++) {
        if (term < predictor->taps.order || !weights[term]) continue;
        known->rows[known->count] = history_row(predictor, terms[term].row) - terms[term].lag;
        known->weights[known->count] = weights[term] >> known->shift;
        known->weight_sum += abs_int(known->weights[known->count++]);
    }
}

/* LANES sums that are known to fit an int32. Compilers do not keep plain arrays of them in registers. */
static void sum_narrow(const KnownTerms *known, int64_t start, int64_t *restrict sums) {
    typedef uint32_t Vector __attribute__((vector_size(32), aligned(4), may_alias));
    enum { VECTORS = LANES * sizeof(int32_t) / sizeof(Vector) };
    Vector totals[VECTORS] = {0};
    for (int64_t term = 0; term < known->count; term++) {
        const Vector *values = (const Vector *)(known->rows[term] + start);
        for (int at = 0; at < VECTORS; at++) totals[at] += values[at] * (uint32_t)known->weights[term];
    }
    int32_t narrow[LANES];
    memcpy(narrow, totals, sizeof narrow);
    for (int lane = 0; lane < LANES; lane++) sums[lane] = narrow[lane];
}

static void sum_wide(const KnownTerms *known, int64_t start, int64_t *restrict sums) {
    memset(sums, 0, LANES * sizeof *sums);
    for (int64_t term = 0; term < known->count; term++) {
        const int32_t *values = known->rows[term] + start, weight = known->weights[term];
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) sums[lane] += (int64_t)weight * values[lane];
    }
}

/* `peak` is the largest size in the history. */
static void sum_known_terms(const KnownTerms *known, int64_t peak, const Run *run, int64_t *restrict sums) {
    for (int64_t start = run->start; start < run->stop; start += LANES, sums += LANES) {
        (known->weight_sum * peak <= INT32_MAX ? sum_narrow : sum_wide)(known, start, sums);
        for (int lane = 0; lane < LANES; lane++) sums[lane] = (int64_t)((uint64_t)sums[lane] << known->shift);
    }
}

static void sum_known_scales(Lead *lead, const int32_t *template) {
    const int32_t *activity = lead->predictor->activity + MARGIN + lead->run.start;
    int64_t floor = lead->scale_weights[FLOOR] * UNIT, count = (lead->run.stop - lead->run.start + 7) / 8 * 8;
    uint64_t by_activity = (uint64_t)lead->scale_weights[ACTIVITY];
    uint32_t by_bend = (uint32_t)lead->scale_weights[BEND];
    template += lead->run.start;
    for (int64_t at = 0; at < count; at++)
        lead->scales[at] = floor + (int64_t)(by_activity * (uint32_t)activity_near(activity, at) +
                                             (uint64_t)by_bend * (uint32_t)bend_near(template, at));
}

/* A logarithmic scale with eight levels to an octave. */
static int64_t magnitude(int64_t level) {
    int64_t step = abs_int(level) - 1, size = level ? (8 + step % 8) << step / 8 : 0;
    return level < 0 ? -size : size;
}

static void open_lead(Lead *lead, const Predictor *predictor, const LeadModel *model) {
    lead->predictor = predictor;
    lead->shape = &predictor->tables->shapes[model->shape];
    lead->differences = own_row(predictor, DIFFERENCES);
    lead->residuals = own_row(predictor, RESIDUALS);
    lead->tolerance = model->tolerance;
    lead->previous = model->first;
    lead->fast_mean = lead->slow_mean = magnitude(model->opening_level);
    lead->at = lead->flat = 0;
    lead->change_slots = TOTAL / 8;
    lead->segment_state = 4;
    lead->run = first_run(predictor->n);
    for (int term = 0; term < SCALE_TERMS; term++) lead->scale_weights[term] = magnitude(model->scale_levels[term]);
}

/* `weights` is (WEIGHT_SETS, terms). In both directions, `samples` and the history end as the decoder sees them. */
int64_t code_lead(Stream *stream, const Predictor *predictor, const LeadModel *model, const int32_t *weights,
                  const uint8_t *marks, int32_t *samples) {
    Term terms[MAX_TERMS];
    int64_t count = list_terms(&predictor->taps, predictor->lead, predictor->slots, terms), peak = predictor->peak;
    KnownTerms known[WEIGHT_SETS];
    for (int set = 0; set < WEIGHT_SETS; set++)
        collect_terms(predictor, terms, weights + set * count, count, &known[set]);
    Lead lead;
    open_lead(&lead, predictor, model);
    narrow_taps(&lead, weights, count);
    lead.samples = samples;
    lead.marks = marks;
    TRY(open_template(&lead.template, &predictor->cycles, predictor->n));
    int32_t *template = own_row(predictor, TEMPLATE);
    while (next_run(&predictor->cycles, predictor->n, &lead.run)) {
        peak = max_int(peak, lay_template(&lead.template, &lead.run, template));
        sum_known_terms(&known[lead.run.in_qrs], peak, &lead.run, lead.sums);
        sum_known_scales(&lead, template);
        lead.own_weights = weights + lead.run.in_qrs * count;
        if (model->has_segments)
            code_segments(stream, &lead);
        else
            code_samples(stream, &lead);
        update_template(&lead.template, &lead.run, lead.differences);
    }
    free(lead.template.means);
    return OK;
}

static inline uint32_t size_of(int32_t value) { return value < 0 ? -(uint32_t)value : (uint32_t)value; }

/* Keep the lead that was coded last: blend its residuals, as multiples of their mean size, into the activity. */
void advance_predictor(Predictor *predictor) {
    const int32_t *differences = own_row(predictor, DIFFERENCES), *residuals = own_row(predictor, RESIDUALS);
    int32_t *restrict activity = predictor->activity + MARGIN;
    int64_t n = predictor->n;
    uint64_t total = 0;
    uint32_t peak = 0; /* The template is a mean of differences, so it has no larger value. */
    for (int64_t at = 0; at < n; at++) {
        uint32_t residual = size_of(residuals[at]), difference = size_of(differences[at]);
        total += residual;
        peak = residual > peak ? residual : peak;
        peak = difference > peak ? difference : peak;
    }
    uint32_t gain = (uint32_t)(((uint64_t)UNIT << ACTIVITY_BITS) / (total / (uint64_t)n + 1));
    /* Up to this size the product fits 32 bits, and past it the activity is at its limit. */
    uint32_t largest = gain ? UINT32_MAX / gain : UINT32_MAX;
    for (int64_t at = 0; at < n; at++) {
        uint32_t size = size_of(residuals[at]);
        size = size > largest ? ACTIVITY_LIMIT : size * gain >> ACTIVITY_BITS;
        activity[at] = (5 * activity[at] + 3 * (int32_t)size) >> 3;
    }
    predictor->peak = max_int(predictor->peak, peak);
    predictor->lead++;
}
