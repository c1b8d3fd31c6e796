/* Code a lead in which a recorder drew straight lines through the quiet stretches, as fan compression does.
 *
 * The lead is a row of pieces, each one sample or one linear segment. A segment costs only its length and its rise.
 */
#include "lossless/predictor.h"

enum { NODES = 8, ACTIVITY_LOGITS = 16 * NODES, DIFFERENCE_LOGITS = 32 * NODES };

/* The state is 0 to 3 after a segment, by its length, and from AFTER_SINGLE up counts the single samples since. */
enum { AFTER_SINGLE = 4, LAST_STATE = 9 };

enum { USUAL_ORDER = 4 }; /* The encoder's choice for leads with segments. */

/* 0 to 14, two to an octave: the bit length of the square. It is read off a float's exponent, which vectorises. */
ALWAYS_INLINE int32_t half_octaves(uint32_t size) {
    int32_t limited = (int32_t)(size < 127 ? size : 127);
    union {
        float value;
        int32_t bits;
    } square = {(float)(2 * limited * limited + 1)};
    return (square.bits >> (FLT_MANT_DIG - 1)) - (FLT_MAX_EXP - 1);
}

/* The index of the next piece's length, in unary. `activities` has the context of a piece that ends before each time.
 */
ALWAYS_INLINE int64_t code_mark(Stream *stream, const Lead *lead, const int32_t *activities) {
    const Predictor *predictor = lead->predictor;
    int64_t last = lead->differences[lead->at - 1], mark = stream->reading ? 0 : lead->marks[lead->at], passed = 0;
    int64_t size = min_int(abs_int(last) >> HISTORY_BITS, 127);
    int64_t turn = 2 * bit_length(size * size) + (last * lead->differences[lead->at - 2] < 0);
    Logit *logits = predictor->segment_logits;
    Logit *contexts[] = {logits + lead->segment_state * NODES, NULL, logits + DIFFERENCE_LOGITS + turn * NODES};
    for (; passed + 1 < predictor->segments.count; passed++) {
        contexts[1] = logits + activities[predictor->segments.lengths[passed + 1]];
        if (!code_adaptive_bit(stream, predictor->tables, contexts, 3, min_int(passed, NODES - 1), mark > passed))
            break;
    }
    return passed;
}

static int64_t template_rise(const Lead *lead, int64_t length) {
    int64_t phase = lead->at - lead->run.origin, stop = min_int(phase + length, lead->template.span), rise = 0;
    for (; phase < stop; phase++) rise += lead->template.means[phase];
    return rise;
}

/* Bresenham's algorithm. A segment is cut off at the lead's end. */
static void draw_segment(Lead *lead, int64_t rise, int64_t length) {
    int64_t sign = rise < 0 ? -1 : 1, whole = abs_int(rise) / length, part = abs_int(rise) % length;
    int64_t error = rounding_bias(lead->predictor->segments.rounding, length), value = lead->previous;
    int64_t stop = min_int(lead->at + length, lead->predictor->n);
    for (int64_t at = lead->at; at < stop; at++) {
        error += part;
        int64_t difference = sign * (whole + (error >= length));
        error -= error >= length ? length : 0;
        lead->samples[at] = wrap(value += difference);
        lead->differences[at] = wrap(difference * HISTORY_UNIT);
        lead->residuals[at] = 0;
    }
    lead->previous = wrap(value);
    lead->at = stop;
}

ALWAYS_INLINE void code_piece(Stream *stream, Lead *lead, const int32_t *activities) {
    int64_t at = lead->at, order = lead->predictor->taps.order;
    int64_t prediction = order == USUAL_ORDER ? predict(lead, at, USUAL_ORDER) : predict(lead, at, order);
    int64_t scale =
        predict_scale(lead, at - lead->run.start, lead->fast_mean, lead->slow_mean, lead->differences[at - 1]);
    int64_t mark = code_mark(stream, lead, activities + (at - lead->run.start)),
            length = lead->predictor->segments.lengths[mark];
    if (mark) {
        int64_t share = lead->segment_state < AFTER_SINGLE || length <= 4 ? 12 : 2;
        prediction = (share * prediction + 5 * template_rise(lead, length)) >> 3;
        scale = 160 + (7 * scale >> 2);
    }
    int64_t whole = (prediction + UNIT / 2) >> UNIT_BITS, centre = prediction - whole * UNIT;
    int64_t end = stream->reading ? 0 : lead->samples[min_int(at + length, lead->predictor->n) - 1];
    int64_t residual = wrap(end - lead->previous - whole);
    residual = code_residual(stream, lead->predictor->tables, lead->shape, centre, scale, residual);
    if (mark) {
        draw_segment(lead, wrap(whole + residual), length);
        lead->segment_state = (length > 4) + (length > 8) + (length > 16);
    } else {
        append_sample(lead, whole + residual, prediction);
        update_means(&lead->fast_mean, &lead->slow_mean, abs_int(residual * UNIT - centre));
        lead->segment_state = clamp_int(lead->segment_state + 1, AFTER_SINGLE, LAST_STATE);
    }
}

ALWAYS_INLINE void code_run(Stream *shared, bool reading, Lead *lead) {
    Stream stream = *shared;
    stream.reading = reading;
    const int32_t *activity = lead->predictor->activity + MARGIN + lead->run.start;
    int32_t activities[LONGEST_RUN + LONGEST_SEGMENT];
    for (int64_t at = 0; at < (lead->run.stop - lead->run.start + LONGEST_SEGMENT + 7) / 8 * 8; at++)
        activities[at] = ACTIVITY_LOGITS + NODES * half_octaves((uint32_t)activity_near(activity, at - 2) >> 6);
    while (lead->at < lead->run.stop) code_piece(&stream, lead, activities);
    *shared = stream;
}

/* Code the pieces that start in the current run. */
void code_segments(Stream *stream, Lead *lead) {
    if (stream->reading)
        code_run(stream, true, lead);
    else
        code_run(stream, false, lead);
}
