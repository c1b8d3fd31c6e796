/* Code what a grid or a relation gets wrong, bit by bit, under hashed adaptive contexts. */
#include "lossless/layer.h"

enum { LONGEST_UNARY = 12, SMALL = 3, SHAPE_REACH = 15, STRETCH = 1 << 16 };

ALWAYS_INLINE Logit *hashed(Logit *logits, uint32_t context, int64_t key) {
    return logits + (((uint32_t)key * 0x61C88647U + context * 0x2545F491U) >> (32 - HASH_BITS));
}

/* Whether the residual is other than 0, its sign, and its size in unary. */
ALWAYS_INLINE int32_t code_sample(Stream *stream, const Tables *tables, Logit *const *contexts, int count,
                                  int64_t prediction, const int32_t *sample) {
    int64_t residual = stream->reading ? 0 : wrap(*sample - prediction), size = 1;
    if (!code_adaptive_bit(stream, tables, contexts, count, 0, residual != 0)) return wrap(prediction);
    bool negative = code_adaptive_bit(stream, tables, contexts, count, 1, residual < 0);
    while (size <= LONGEST_UNARY &&
           code_adaptive_bit(stream, tables, contexts, count, 2 * size + negative, abs_int(residual) > size))
        size++;
    if (size > LONGEST_UNARY) size += code_escape(stream, abs_int(residual) - size);
    return wrap(negative ? prediction - size : prediction + size);
}

ALWAYS_INLINE void code_stretch(Coder *coder, bool reading, Logit *logits, int64_t kind, const int32_t *predictions,
                                const int32_t *tags, const int32_t *second_tags, int32_t *samples, int64_t n) {
    Stream stream = coder->stream;
    stream.reading = reading;
    int64_t last = 0, before_last = 0, past = 0, previous = 0, difference = 0, earlier_difference = 0;
    for (int64_t at = 0; at < n; at++) {
        int64_t prediction = predictions[at], tag = tags[at];
        Logit *contexts[3] = {0};
        if (kind == TAGGED) {
            contexts[0] = hashed(logits, 2, tag);
            contexts[1] = hashed(logits, 3, 16 * (int64_t)second_tags[at] + within(last, SMALL + 1));
            if (UNLIKELY(abs_int(last) > SMALL && abs_int(before_last) > SMALL)) prediction += last;
        } else if (kind == RECENT) {
            contexts[0] = hashed(logits, 0, tag);
            contexts[1] = hashed(logits, 1, 16 * past + tag);
        } else {
            int64_t ahead = predictions[min_int(at + 1, n - 1)], further = predictions[min_int(at + 2, n - 1)];
            int64_t shape = within(previous - prediction, SHAPE_REACH) * 32 + within(ahead - prediction, SHAPE_REACH);
            shape = shape * 32 + difference;
            contexts[0] = hashed(logits, 4, (past & 127) * 16 + tag);
            contexts[1] = hashed(logits, 5, shape);
            contexts[2] =
                hashed(logits, 6, (shape * 32 + within(further - ahead, SHAPE_REACH)) * 32 + earlier_difference);
        }
        int64_t value = code_sample(&stream, coder->tables, contexts, kind == SMOOTH ? 3 : 2, prediction, samples + at);
        if (reading) samples[at] = (int32_t)value;
        before_last = last;
        last = wrap(value - predictions[at]);
        past = (past & 127) << 7 | within(last, SMALL) << 4 | (tag & 15);
        earlier_difference = difference;
        difference = within(value - previous, SHAPE_REACH);
        previous = value;
    }
    coder->stream = stream;
}

ALWAYS_INLINE void code_row(Coder *coder, Logit *logits, int64_t kind, const int32_t *predictions, const int32_t *tags,
                            const int32_t *second_tags, int32_t *samples, int64_t n) {
    for (int64_t at = 0; at < n; at += STRETCH) {
        int64_t count = min_int(n - at, STRETCH);
        if (coder->stream.reading)
            code_stretch(coder, true, logits, kind, predictions + at, tags + at, second_tags + at, samples + at, count);
        else
            code_stretch(coder, false, logits, kind, predictions + at, tags + at, second_tags + at, samples + at,
                         count);
    }
}

void code_rounding_residuals(Coder *coder, Logit *logits, int64_t contexts, const int32_t *predictions,
                             const int32_t *tags, const int32_t *second_tags, int32_t *samples, int64_t n) {
    if (contexts == TAGGED) code_row(coder, logits, TAGGED, predictions, tags, second_tags, samples, n);
    if (contexts == RECENT) code_row(coder, logits, RECENT, predictions, tags, tags, samples, n);
    if (contexts == SMOOTH) code_row(coder, logits, SMOOTH, predictions, tags, tags, samples, n);
}
