/* Lists of integers: each value's bit length in adaptive unary, then its lower bits and its sign. */
#include "lossy/arithmetic.h"

#include <stdlib.h>

enum { COUNT_LIMIT = 1024, LONGER_SLOT = MAX_BIT_LENGTH };

typedef struct {
    uint16_t of[MAX_BIT_LENGTH + 1][2];
} Counts;

SPECIALISED bool code_counted_bit(Coder *coder, uint16_t counts[2], bool bit) {
    uint32_t zeros = counts[0], ones = counts[1];
    bit = code_bit(coder, CERTAIN * (2 * ones + 1) / (2 * (zeros + ones) + 2), bit);
    if (zeros + ones >= COUNT_LIMIT) {
        counts[0] >>= 1;
        counts[1] >>= 1;
    }
    counts[bit]++;
    return bit;
}

SPECIALISED int64_t code_integer(Coder *coder, Counts *counts, int expected, bool is_signed, int64_t value) {
    int64_t magnitude = llabs(value);
    int length = expected;
    if (code_counted_bit(coder, counts->of[LONGER_SLOT], magnitude >> expected > 0)) {
        length++;
        while (length < MAX_BIT_LENGTH && code_counted_bit(coder, counts->of[length], magnitude >> length > 0))
            length++;
    } else {
        while (length > 0 && code_counted_bit(coder, counts->of[length - 1], magnitude >> (length - 1) == 0)) length--;
    }
    if (length == 0) return 0;
    magnitude = INT64_C(1) << (length - 1) | code_plain_bits(coder, length - 1, magnitude);
    return is_signed && code_bit(coder, EVEN, value < 0) ? -magnitude : magnitude;
}

Coder lossy_start_decoder(const uint8_t *payload, int64_t size) {
    Coder coder = {.high = (UINT64_C(1) << 8 * WINDOW_BYTES) - 1, .size = size, .input = payload, .decoding = true};
    for (int at = 0; at < WINDOW_BYTES; at++) coder.code = shift_in(coder.code, input_byte(&coder, at));
    return coder;
}

Coder lossy_resume_encoder(const int64_t *state, uint8_t *output, int64_t size) {
    return (Coder){.low = state[0], .high = state[1], .position = state[2], .size = size, .output = output};
}

void lossy_suspend_encoder(const Coder *coder, int64_t *state) {
    state[0] = (int64_t)coder->low;
    state[1] = (int64_t)coder->high;
    state[2] = coder->position;
}

void lossy_read_integers(Coder *shared, int64_t *values, int64_t count, int expected, bool is_signed, int64_t limit) {
    Counts counts = {0};
    Coder coder = *shared; /* A copy stays in registers. */
    coder.decoding = true;
    for (int64_t at = 0; at < count; at++) {
        int64_t value = is_damaged(&coder) ? 0 : code_integer(&coder, &counts, expected, is_signed, 0);
        coder.past_limit |= llabs(value) > limit;
        values[at] = coder.past_limit ? 0 : value;
    }
    *shared = coder;
}

void lossy_write_integers(Coder *coder, const int64_t *values, int64_t count, int expected, bool is_signed) {
    Counts counts = {0};
    for (int64_t at = 0; at < count; at++) code_integer(coder, &counts, expected, is_signed, values[at]);
}

/* `lists` holds, for each list: its count, its likeliest bit length, whether it is signed, and then its values. */
EXPORT int64_t ecg_lossy_write_lists(int64_t *state, int64_t words, uint8_t *output, int64_t size, const int64_t *lists,
                                     int64_t total) {
    enum { COUNT, EXPECTED, IS_SIGNED, VALUES };
    REQUIRE(words == ENCODER_WORDS);
    Coder coder = lossy_resume_encoder(state, output, size);
    for (int64_t at = 0; at < total; at += VALUES + lists[at + COUNT]) {
        const int64_t *list = lists + at;
        REQUIRE(total - at >= VALUES && list[COUNT] >= 0 && list[COUNT] <= total - at - VALUES);
        REQUIRE(list[EXPECTED] >= 0 && list[EXPECTED] < MAX_BIT_LENGTH);
        lossy_write_integers(&coder, list + VALUES, list[COUNT], (int)list[EXPECTED], list[IS_SIGNED]);
    }
    lossy_suspend_encoder(&coder, state);
    return OK;
}
