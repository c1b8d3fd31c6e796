/* Bits under an adaptive logistic model.
 *
 * The logits of a few contexts add up to the bit's logit. Each starts at 0 and takes online Newton steps, which shrink
 * as its evidence grows.
 */
#ifndef ECG_LOSSLESS_ADAPTIVE_H
#define ECG_LOSSLESS_ADAPTIVE_H

#include "lossless/rans.h"

enum { LOGIT_SHIFT = 9, EVIDENCE_SHIFT = 15, MOST_EVIDENCE = (EVIDENCE_STEPS << EVIDENCE_SHIFT) - 1, STEP_SHIFT = 19 };
enum { LEAST_SURPRISE = TOTAL / 64 }; /* A bit that was predicted better than this updates nothing. */

typedef struct {
    int32_t logit;
    uint32_t evidence;
} Logit;

/* Each of `count` contexts has its logit for this bit at `node`. */
ALWAYS_INLINE bool code_adaptive_bit(Stream *stream, const Tables *tables, Logit *const *contexts, int count,
                                     int64_t node, bool bit) {
    int64_t sum = 0;
    for (int context = 0; context < count; context++) sum += contexts[context][node].logit;
    uint64_t step = (uint64_t)((sum >> LOGIT_SHIFT) + LOGIT_STEPS);
    if (UNLIKELY(step > 2 * (uint64_t)LOGIT_STEPS)) step = sum < 0 ? 0 : 2 * LOGIT_STEPS;
    int64_t set_slots = tables->probabilities[step];
    bit = code_bit(stream, TOTAL - set_slots, bit);
    int64_t surprise = (bit ? TOTAL : 0) - set_slots;
    if ((bit ? surprise : -surprise) <= LEAST_SURPRISE) return bit;
    uint32_t evidence = (uint32_t)(set_slots * (TOTAL - set_slots) >> PRECISION);
    for (int context = 0; context < count; context++) {
        Logit *entry = &contexts[context][node];
        uint32_t total = entry->evidence + evidence;
        entry->evidence = total = total < MOST_EVIDENCE ? total : MOST_EVIDENCE;
        int64_t rate = tables->learning_rates[total >> EVIDENCE_SHIFT];
        entry->logit = wrap(entry->logit + (surprise * rate >> STEP_SHIFT));
    }
    return bit;
}

#endif
