/* LZW with codes of 10 bits and a table that is never cleared, as in Philips' XLI. See docs/format-hospital.md. */
#include <stdlib.h>
#include <string.h>

#include "bits.h"

enum { CODE_BITS = 10, LITERALS = 256, END_CODE = (1 << CODE_BITS) - 1 };

/* A string of the table, as a place in the output so far. */
typedef struct {
    int64_t start, length;
} Phrase;

/* Returns the number of bytes decoded. It stops early when `out` is full. */
EXPORT int64_t ecg_lzw_decode(const uint8_t *data, int64_t size, uint8_t *out, int64_t room) {
    Phrase table[END_CODE] = {{0}}, previous = {0, 0};
    int64_t filled = 0;
    uint32_t next_code = LITERALS;
    for (int64_t position = 0; position + CODE_BITS <= 8 * size && filled < room; position += CODE_BITS) {
        uint32_t code = peek_bits(data, size, position, CODE_BITS);
        if (code == END_CODE) break;
        if (previous.length && next_code < END_CODE) table[next_code++] = (Phrase){previous.start, previous.length + 1};
        VALIDATE(code < next_code);
        previous = (Phrase){filled, code < LITERALS ? 1 : min_int(table[code].length, room - filled)};
        for (int64_t at = 0; at < previous.length; at++) {
            out[filled++] = code < LITERALS ? (uint8_t)code : out[table[code].start + at];
        }
    }
    return filled;
}

/* Takes the longest string each time, and closes with the end code. Returns the number of bits. */
EXPORT int64_t ecg_lzw_encode(const uint8_t *data, int64_t size, uint8_t *out, int64_t room) {
    REQUIRE(size > 0 && 8 * room >= CODE_BITS * (size + 1));
    uint16_t(*longer)[LITERALS] = calloc(END_CODE, sizeof *longer); /* The code of a string and one more byte. */
    if (!longer) return NO_MEMORY;
    memset(out, 0, (size_t)room);
    uint16_t code = data[0], next_code = LITERALS;
    int64_t position = 0;
    for (int64_t at = 1; at < size; at++) {
        if (longer[code][data[at]]) {
            code = longer[code][data[at]];
            continue;
        }
        put_bits(out, room, position, CODE_BITS, code);
        position += CODE_BITS;
        if (next_code < END_CODE) longer[code][data[at]] = next_code++;
        code = data[at];
    }
    free(longer);
    put_bits(out, room, position, CODE_BITS, code);
    position += CODE_BITS;
    put_bits(out, room, position, CODE_BITS, END_CODE);
    return position + CODE_BITS;
}
