/* A binary arithmetic coder, and an adaptive code for integers on top of it.
 *
 * Each code_* function serves both directions: it is given the value when encoding and returns it when decoding. So
 * the encoder's and the decoder's models cannot differ. */
#ifndef ECG_LOSSY_ARITHMETIC_H
#define ECG_LOSSY_ARITHMETIC_H

#include "core.h"

/* For code that is compiled once for each direction, with the direction as a constant. */
#define SPECIALISED static inline __attribute__((always_inline))

enum { PROBABILITY_BITS = 16, CERTAIN = 1 << PROBABILITY_BITS, EVEN = CERTAIN / 2, MAX_BIT_LENGTH = 60 };
enum { WINDOW_BYTES = 5, TOP_SHIFT = 8 * WINDOW_BYTES - 8 };

typedef struct {
    uint64_t low, high, code;
    int64_t position, size; /* An encoder counts the bytes past `size` without storing them. */
    const uint8_t *input;
    uint8_t *output;
    bool decoding, past_limit;
} Coder;

static inline uint64_t shift_in(uint64_t window, uint8_t byte) { return (uint64_t)(uint32_t)window << 8 | byte; }

static inline uint8_t input_byte(const Coder *coder, int64_t at) { return at < coder->size ? coder->input[at] : 0; }

/* A decoder in this state reads zeros, and must refuse the payload. */
static inline bool is_damaged(const Coder *coder) { return coder->past_limit || coder->position >= coder->size; }

/* One bit that is set with probability / CERTAIN. It takes no branch on the bit, which is hard to predict. */
SPECIALISED bool code_bit(Coder *coder, uint64_t probability, bool bit) {
    uint64_t middle = coder->low + ((coder->high - coder->low) * probability >> PROBABILITY_BITS);
    if (coder->decoding) bit = coder->code <= middle;
    uint64_t if_set = -(uint64_t)bit;
    coder->high ^= (coder->high ^ middle) & if_set;
    coder->low ^= (coder->low ^ (middle + 1)) & ~if_set;
    while (__builtin_expect((coder->low ^ coder->high) >> TOP_SHIFT == 0, false)) {
        if (coder->decoding)
            coder->code = shift_in(coder->code, input_byte(coder, coder->position + WINDOW_BYTES));
        else if (coder->position < coder->size)
            coder->output[coder->position] = (uint8_t)(coder->low >> TOP_SHIFT);
        coder->position++;
        coder->low = shift_in(coder->low, 0);
        coder->high = shift_in(coder->high, UINT8_MAX);
    }
    return bit;
}

/* The low `count` bits of `value`, highest first, each as likely set as not. */
SPECIALISED int64_t code_plain_bits(Coder *coder, int count, int64_t value) {
    int64_t result = 0;
    while (count-- > 0) result = 2 * result + code_bit(coder, EVEN, value >> count & 1);
    return result;
}

Coder lossy_start_decoder(const uint8_t *payload, int64_t size);

/* An encoder lives between calls as ENCODER_WORDS numbers: low, high and position. */
enum { ENCODER_WORDS = 3 };
Coder lossy_resume_encoder(const int64_t *state, uint8_t *output, int64_t size);
void lossy_suspend_encoder(const Coder *coder, int64_t *state);

/* `expected` is the likeliest bit length. A magnitude over `limit` reads as 0, and sets `past_limit`. */
void lossy_read_integers(Coder *coder, int64_t *values, int64_t count, int expected, bool is_signed, int64_t limit);
void lossy_write_integers(Coder *coder, const int64_t *values, int64_t count, int expected, bool is_signed);

#endif
