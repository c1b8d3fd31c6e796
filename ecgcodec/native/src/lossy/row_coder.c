/* Entropy coding of one subband row.
 *
 * A value is coded as: whether it is zero, its sign, the class of its magnitude, and the bits within that class. The
 * encoder can choose the values in the same pass, by rate-distortion optimised quantisation. */
#include <math.h>

#include "lossy/context_features.h"

/* After a zero that was likelier than RUN_LOGIT, values are coded as one run until the local activity rises. */
enum { RUN_LOGIT = -3 * LOGIT_ONE, RUN_SLACK = 32 };
enum { SMALL_CLASSES = 4, LAST_CLASS = 2 * MAX_BIT_LENGTH };
static const double RUN_ENDING_BITS = 1.3, LARGEST_CHOSEN = 0x1p58;

typedef enum { DECODE, ENCODE, CHOOSE } Mode;

/* The least magnitude of each class: 0, 1, 2, 3, 4, 6, 8, 12, 16, 24 and so on. */
static int64_t class_floor(int rank) { return rank < SMALL_CLASSES ? rank : (int64_t)(2 + rank % 2) << (rank / 2 - 1); }

SPECIALISED int64_t code_nonzero(Coder *coder, const Model *model, Units hidden, int64_t positive, int64_t value) {
    int64_t sign = 2 * code_bit(coder, probability(model, positive), value > 0) - 1;
    int64_t magnitude = llabs(value);
    int rank = 1;
    while (rank < LAST_CLASS && code_bit(coder, probability(model, size_logit(model, hidden, rank, sign * positive)),
                                         magnitude >= class_floor(rank + 1)))
        rank++;
    if (rank < SMALL_CLASSES) return sign * rank;
    return sign * (class_floor(rank) + code_plain_bits(coder, rank / 2 - 1, magnitude));
}

/* Whether a run holds a value that is not zero, and if so where the first is. Returns the number of leading zeros. */
SPECIALISED int64_t code_run(Coder *coder, const Model *model, int64_t logit, int64_t run, int64_t zeros) {
    int64_t any = min_int(logit + (11 * table_logarithm(model, run - 1) >> 2), 0);
    if (!code_bit(coder, probability(model, any), zeros < run)) return run;
    int64_t first = 0;
    while (run > 1) {
        int64_t half = run >> 1;
        bool is_early = code_bit(coder, CERTAIN * half / run, zeros < first + half);
        first += is_early ? 0 : half;
        run = is_early ? half : run - half;
    }
    return first;
}

/* How many zeros the encoder has, or chooses, at the start of a run. */
SPECIALISED int64_t leading_zeros(const Pass *pass, Mode mode, int64_t offset, int64_t run, int64_t logit) {
    const double *values = (mode == CHOOSE ? pass->target : pass->values) + offset;
    double limit = 0;
    if (mode == CHOOSE)
        limit = (0.5 + pass->lambda * (cost_bits(pass->model, logit) + RUN_ENDING_BITS) / 2) / pass->gain;
    int64_t zeros = 0;
    while (zeros < run && fabs(values[zeros]) <= limit) zeros++;
    return zeros;
}

/* Of the values from zero to the nearest to `target`, the one that costs least in error and bits. */
SPECIALISED int64_t cheapest(const Pass *pass, Units hidden, int64_t nonzero, int64_t positive, double target) {
    const Model *model = pass->model;
    double size = fabs(target);
    int64_t nearest = (int64_t)(size < LARGEST_CHOSEN ? size + 0.5 : LARGEST_CHOSEN), best = 0;
    int64_t sign = target > 0 ? 1 : -1;
    if (nearest > SMALL_CLASSES) return sign * nearest;
    double least = size * size + pass->lambda * cost_bits(model, -nonzero);
    double spent = cost_bits(model, nonzero) + cost_bits(model, sign * positive);
    for (int candidate = 1; candidate <= nearest; candidate++) {
        int64_t larger = size_logit(model, hidden, candidate, sign * positive);
        double bits = spent + cost_bits(model, -larger) + (candidate == SMALL_CLASSES);
        double cost = (size - candidate) * (size - candidate) + pass->lambda * bits;
        best = cost < least ? candidate : best;
        least = cost < least ? cost : least;
        spent += cost_bits(model, larger);
    }
    return sign * best;
}

static int16_t *unpair(int16_t *numbers, const Pair *pairs, int count) {
    for (int at = 0; at < count; at++)
        *numbers++ = (int16_t)(at % 2 ? second_of(pairs[at / 2]) : first_of(pairs[at / 2]));
    return numbers;
}

static void add_to_trace(Pass *pass, const Row *row, Recent recent, int64_t at, double value) {
    Pair features[INPUTS / 2], signs[SIGN_INPUTS / 2] = {0};
    size_features(pass->model, row, recent, at, features);
    if (value != 0) sign_features(pass->model, row, at, signs);
    int16_t *last = unpair(unpair(pass->trace + BAND_INPUTS, features, INPUTS), signs, SIGN_INPUTS);
    *last = (int16_t)clamp_int((int64_t)value, -INT16_MAX, INT16_MAX);
    pass->trace += TRACE_COLUMNS;
}

/* Code the value in one column. `logit` gets that of its not being zero, unless it ends a run and so cannot be. */
SPECIALISED int64_t code_value(const Pass *pass, Coder *coder, Mode mode, const Row *row, const Pair *features,
                               int64_t offset, int64_t at, bool ends_run, int64_t *logit) {
    const Model *model = pass->model;
    Units hidden = activate(add_pairs(row->bias, model->inputs, features, INPUTS / 2), 0, HIDDEN_LIMIT);
    double target = mode == CHOOSE ? pass->target[offset + at] * pass->gain : 0;
    int64_t value = mode == ENCODE ? (int64_t)pass->values[offset + at] : 0;
    bool is_open = fabs(target) > 0.5;
    if (!ends_run) *logit = size_logit(model, hidden, 0, 0);
    if (!ends_run && !is_open && !code_bit(coder, probability(model, *logit), value != 0)) return 0;
    Pair signs[SIGN_INPUTS / 2];
    sign_features(model, row, at, signs);
    int64_t positive = sign_logit(model, hidden, signs);
    if (mode == CHOOSE) {
        value = cheapest(pass, hidden, ends_run ? LOGIT_LIMIT : *logit, positive, target);
        if (ends_run && !value) value = target > 0 ? 1 : -1;
        if (!ends_run && !code_bit(coder, probability(model, *logit), value != 0)) return 0;
    }
    return code_nonzero(coder, model, hidden, positive, value);
}

/* Most values are zero, so mixing each as it comes takes less time than a pass over them all. */
SPECIALISED void store_value(const Pass *pass, const Row *row, double *place, double value) {
    if (row->basis) value *= pass->mixing->step;
    if (!row->basis || row->index >= row->basis->rows) {
        *place = value;
        return;
    }
    const double *direction = row_of(*row->basis, row->index);
    for (int64_t axis = 0; axis < row->basis->rows; axis++)
        place[(axis - row->index) * row->columns] += value * direction[axis];
}

SPECIALISED void code_row(Pass *restrict pass, Row *restrict row, int64_t offset, Mode mode) {
    Coder coder = *pass->coder; /* A copy stays in registers. */
    coder.decoding = mode == DECODE;
    Recent recent = {0};
    int64_t logit = 0, threshold = 0;
    int64_t length = row->band.length, longest_run = 0;
    int16_t *logits = mode == ENCODE && pass->logits ? pass->logits + offset : NULL;
    for (int64_t at = 0; at < length; at++) {
        int64_t zeros = 0,
                run = longest_run ? measure_run(row, &recent, at, min_int(longest_run, length - at), threshold) : 0;
        if (run) {
            zeros = mode == DECODE ? 0 : leading_zeros(pass, mode, offset + at, run, logit);
            zeros = code_run(&coder, pass->model, logit, run, zeros);
            for (int64_t ahead = 0; logits && ahead < zeros; ahead++) logits[at + ahead] = (int16_t)logit;
            recent.last_two = (Pair)((uint64_t)recent.last_two << 16 * min_int(zeros, 2));
            at += zeros;
            if (at == length) break;
        }
        bool is_traced = mode == ENCODE && pass->trace;
        if (is_traced) add_to_trace(pass, row, recent, at, pass->values[offset + at]);
        Pair features[INPUTS / 2];
        size_features(pass->model, row, recent, at, features);
        int64_t value = code_value(pass, &coder, mode, row, features, offset, at, zeros < run, &logit);
        if (logits) logits[at] = (int16_t)logit;
        longest_run = 0;
        recent.last_two <<= 16;
        if (value) {
            if (mode != ENCODE) store_value(pass, row, pass->values + offset + at, (double)value);
            if (mode == DECODE && is_damaged(&coder)) break;
            int32_t magnitude = remember(row, at, value);
            decay(row, &recent, at, magnitude);
            recent.last_two |= pass->model->logarithms[4 * (size_t)magnitude];
            continue;
        }
        if (logit < RUN_LOGIT && !is_traced) {
            longest_run = INT64_C(1) << ((uint64_t)-logit / LOGIT_ONE);
            threshold = local_activity(row, at) + RUN_SLACK;
        }
        decay(row, &recent, at, 0);
    }
    *pass->coder = coder;
}

static void decode_row(Pass *pass, Row *row, int64_t offset) { code_row(pass, row, offset, DECODE); }
static void encode_row(Pass *pass, Row *row, int64_t offset) { code_row(pass, row, offset, ENCODE); }
static void choose_row(Pass *pass, Row *row, int64_t offset) { code_row(pass, row, offset, CHOOSE); }

void lossy_code_row(Pass *pass, Row *row, int64_t offset) {
    (pass->coder->decoding ? decode_row : pass->target ? choose_row : encode_row)(pass, row, offset);
}
