/* Predict each sample of a lead from its own past, its beat template and the leads before it, and code the residual. */
#ifndef ECG_LOSSLESS_PREDICTOR_H
#define ECG_LOSSLESS_PREDICTOR_H

#include "lossless/adaptive.h"
#include "lossless/student_t.h"

/* A lead leaves three rows of history, in 16ths of a step and with MARGIN zeros on both sides. */
enum { DIFFERENCES, RESIDUALS, TEMPLATE, ROWS_PER_LEAD };
enum { MARGIN = 64, HISTORY_BITS = 4, HISTORY_UNIT = 1 << HISTORY_BITS };

enum { MAX_ORDER = 62, MAX_TEMPLATE_TAPS = 32, MAX_REFERENCES = 16, MAX_REACH = 4, TEMPLATE_TAPS_AHEAD = 2 };
enum { MAX_TERMS = MAX_ORDER + MAX_TEMPLATE_TAPS + MAX_REFERENCES * (4 * MAX_REACH + 3) };
enum { WEIGHT_BITS = 16, WEIGHT_LIMIT = 1 << 22, WEIGHT_CONTEXTS = 11 };
enum { PREDICTION_SHIFT = WEIGHT_BITS + HISTORY_BITS - UNIT_BITS };
enum { WEIGHT_SETS = 2 }; /* Outside and inside the QRS window. */

/* The terms of the residual's scale. */
enum { FLOOR, FAST_MEAN, SLOW_MEAN, ACTIVITY, BEND, LAST_DIFFERENCE, SCALE_TERMS };
enum { SCALE_BITS = 12, SIZE_UNIT = 4 * UNIT, FAST_SHIFT = 3, SLOW_SHIFT = 6, FLAT_RUN = 24 };

enum { LONGEST_SEGMENT = 56, SEGMENT_LOGITS = 768 };
enum { AWAY, NEAREST, TOWARDS }; /* How a segment's samples are rounded, as seen from its start. */

enum { LONGEST_RUN = 512, LANES = 32 }; /* Sums over a run are padded to a multiple of LANES. */

typedef struct {
    int64_t order, template_taps, references, difference_reach, residual_reach;
} Taps;

typedef struct {
    int64_t tolerance, first, shape, opening_level, shifts[WEIGHT_SETS], scale_levels[SCALE_TERMS], has_segments;
} LeadModel;

/* A row of the history, a lag, and the context in which the weight is coded. */
typedef struct {
    int64_t row, lag, context;
} Term;

/* Where each beat's cycle starts, perhaps before the first sample. The rest counts samples from such a start. */
typedef struct {
    int64_t span, qrs_start, qrs_stop, count;
    const int64_t *starts;
} Cycles;

/* The lengths that a segment may have. The first is 1, which stands for a single sample. */
typedef struct {
    int64_t rounding, count;
    const int64_t *lengths;
} Segments;

/* What a layer's predicted leads share. */
typedef struct {
    const Tables *tables;
    int64_t n, lead, slots; /* The history is a ring of the last `slots` leads, in rows of n + 2 MARGIN. */
    int32_t *history;
    int64_t peak;      /* The largest size in the earlier leads' history. */
    int32_t *activity; /* A row of the earlier leads' relative residual sizes. */
    Cycles cycles;
    Taps taps;
    Segments segments;
    Logit *segment_logits;
} Predictor;

/* A stretch that lies in one cycle, and all inside or all outside its QRS window. */
typedef struct {
    int64_t start, stop, origin, next_cycle;
    bool in_qrs;
} Run;

/* At each phase of the cycle: the running mean of the differences, and the next cycle's share in it. */
typedef struct {
    int64_t span;
    int32_t *means, *gains;
} Template;

/* A lead's own weights and differences as int16, for the fast path. The shortest lag is not among them, the next
 * MIDDLE_TAPS stay in a vector register, and up to FAR_TAPS more are read from memory. */
enum { NEAR_TAPS = 1, MIDDLE_TAPS = 8, FAR_TAPS = 48, NARROW_ORDER = NEAR_TAPS + MIDDLE_TAPS + FAR_TAPS };

typedef struct {
    int16_t weights[FAR_TAPS + MIDDLE_TAPS]; /* From the lag NARROW_ORDER down, in multiples of `unit`. */
    int64_t unit, by_last;
} NarrowSet;

typedef struct {
    NarrowSet sets[WEIGHT_SETS];
    int64_t by_last_size;
    int64_t limit;      /* With differences up to this size, the sum fits an int32. 0 if there is no fast path. */
    int64_t wide_until; /* A larger difference is among the taps up to here. */
    int16_t differences[MARGIN + LONGEST_RUN];
} NarrowTaps;

/* One lead while it is coded. Rows point at time 0. */
typedef struct {
    const Predictor *predictor;
    const Shape *shape;
    const int32_t *own_weights; /* Of the current run, on lags 1 to `order`. */
    const uint8_t *marks;       /* When writing segments: at each piece's first sample, the index of its length. */
    int32_t *samples, *differences, *residuals;
    int64_t at, tolerance, scale_weights[SCALE_TERMS];
    int64_t previous, fast_mean, slow_mean, flat, change_slots, segment_state;
    Template template;
    Run run;
    NarrowTaps narrow;
    int64_t sums[LONGEST_RUN], scales[LONGEST_RUN]; /* The parts of both sums that are known before the run. */
} Lead;

static inline int32_t *history_row(const Predictor *predictor, int64_t row) {
    return predictor->history + row * (predictor->n + 2 * MARGIN) + MARGIN;
}

static inline int32_t *own_row(const Predictor *predictor, int64_t kind) {
    return history_row(predictor, predictor->lead % predictor->slots * ROWS_PER_LEAD + kind);
}

/* The earlier leads' activity over the five samples around `at`. */
static inline int32_t activity_near(const int32_t *activity, int64_t at) {
    return activity[at - 2] + activity[at - 1] + activity[at] + activity[at + 1] + activity[at + 2];
}

/* How sharply the template turns around `at`. */
static inline int32_t bend_near(const int32_t *template, int64_t at) {
    int32_t total = 0;
    for (int64_t near = at - 2; near <= at + 2; near++) total += __builtin_abs(template[near] - template[near - 1]);
    return total;
}

static inline int64_t rounding_bias(int64_t rounding, int64_t length) {
    return rounding == AWAY ? length - 1 : rounding == NEAREST ? length / 2 : 0;
}

/* The predicted difference, in 256ths of a step. */
ALWAYS_INLINE int64_t predict(const Lead *lead, int64_t at, int64_t order) {
    int64_t total = lead->sums[at - lead->run.start];
    for (int64_t lag = 1; lag <= order; lag++)
        total += (int64_t)lead->own_weights[lag - 1] * lead->differences[at - lag];
    return total >> PREDICTION_SHIFT;
}

/* `at` counts from the run's start, and `last` is the difference before it. */
ALWAYS_INLINE int64_t predict_scale(const Lead *lead, int64_t at, int64_t fast_mean, int64_t slow_mean, int64_t last) {
    const int64_t *weights = lead->scale_weights;
    int64_t known = lead->scales[at] + weights[LAST_DIFFERENCE] * abs_int(last);
    return (known + weights[SLOW_MEAN] * slow_mean + weights[FAST_MEAN] * fast_mean) >> SCALE_BITS;
}

/* `size` is that of the residual about its centre, in 256ths of a step. */
ALWAYS_INLINE void update_means(int64_t *fast_mean, int64_t *slow_mean, int64_t size) {
    *fast_mean += (size * (SIZE_UNIT / UNIT) - *fast_mean) >> FAST_SHIFT;
    *slow_mean += (size * (SIZE_UNIT / UNIT) - *slow_mean) >> SLOW_SHIFT;
}

ALWAYS_INLINE void append_sample(Lead *lead, int64_t difference, int64_t prediction) {
    lead->samples[lead->at] = (int32_t)(lead->previous = wrap(lead->previous + difference));
    lead->differences[lead->at] = wrap(difference * HISTORY_UNIT);
    lead->residuals[lead->at++] = wrap(difference * HISTORY_UNIT - (prediction >> (UNIT_BITS - HISTORY_BITS)));
}

/* beat_template.c */
Run first_run(int64_t n);
bool next_run(const Cycles *cycles, int64_t n, Run *run);
int64_t open_template(Template *template, const Cycles *cycles, int64_t n);
int64_t lay_template(const Template *template, const Run *run, int32_t *row);
void update_template(Template *template, const Run *run, const int32_t *differences);

/* predictor.c */
int64_t list_terms(const Taps *taps, int64_t lead, int64_t slots, Term terms[MAX_TERMS]);
int64_t code_lead(Stream *stream, const Predictor *predictor, const LeadModel *model, const int32_t *weights,
                  const uint8_t *marks, int32_t *samples);
void advance_predictor(Predictor *predictor);

/* sample_loop.c */
void narrow_taps(Lead *lead, const int32_t *weights, int64_t terms);
void code_samples(Stream *stream, Lead *lead);

/* linear_segments.c */
void code_segments(Stream *stream, Lead *lead);

/* The number of low bits that are 0 in all the weights. */
static inline int unused_bits(const int32_t *weights, int64_t count) {
    uint32_t bits = 1 << WEIGHT_BITS;
    for (int64_t at = 0; at < count; at++) bits |= (uint32_t)weights[at];
    return __builtin_ctz(bits);
}

#endif
