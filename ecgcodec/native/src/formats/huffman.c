/* The Huffman codes of SCP-ECG. See docs/format-hospital.md. */
#include <string.h>

#include "bits.h"

/* The columns of a row of `codes`. A code with extra bits is followed by its value, in two's complement. */
enum { TABLE, PREFIX_BITS, PREFIX, EXTRA_BITS, IS_SWITCH, VALUE, COLUMNS };

static int64_t check_codes(const int64_t *codes, int64_t rows, int64_t columns) {
    REQUIRE(columns == COLUMNS);
    for (const int64_t *code = codes; code < codes + rows * COLUMNS; code += COLUMNS) {
        REQUIRE(code[PREFIX_BITS] >= 1 && code[PREFIX_BITS] <= MAX_FIELD_BITS);
        REQUIRE(code[EXTRA_BITS] >= 0 && code[EXTRA_BITS] <= MAX_FIELD_BITS);
    }
    return OK;
}

static const int64_t *matching_code(const int64_t *codes, int64_t rows, int64_t table, uint32_t ahead) {
    for (const int64_t *code = codes; code < codes + rows * COLUMNS; code += COLUMNS) {
        if (code[TABLE] == table && ahead >> (MAX_FIELD_BITS - code[PREFIX_BITS]) == code[PREFIX]) return code;
    }
    return NULL;
}

static int64_t length_of(const int64_t *code) { return code[PREFIX_BITS] + code[EXTRA_BITS]; }

/* The first of the shortest codes of table 1 that can hold a value. */
static const int64_t *shortest_code(const int64_t *codes, int64_t rows, int64_t value) {
    const int64_t *best = NULL;
    for (const int64_t *code = codes; code < codes + rows * COLUMNS; code += COLUMNS) {
        int64_t half = (INT64_C(1) << code[EXTRA_BITS]) / 2;
        bool holds = half ? value >= -half && value < half : value == code[VALUE];
        if (holds && code[TABLE] == 1 && !code[IS_SWITCH] && (!best || length_of(code) < length_of(best))) best = code;
    }
    return best;
}

/* Returns the number of values decoded. It stops early at the end of the data, or at bits that are no code. */
EXPORT int64_t ecg_huffman_decode(const uint8_t *data, int64_t size, const int64_t *codes, int64_t rows,
                                  int64_t columns, int64_t *values, int64_t count) {
    TRY(check_codes(codes, rows, columns));
    int64_t filled = 0, position = 0, table = 1;
    while (filled < count) {
        const int64_t *code = matching_code(codes, rows, table, peek_bits(data, size, position, MAX_FIELD_BITS));
        if (!code || position + length_of(code) > 8 * size) break;
        if (code[IS_SWITCH]) {
            table = code[VALUE];
        } else if (code[EXTRA_BITS]) {
            int64_t sign = INT64_C(1) << (code[EXTRA_BITS] - 1);
            values[filled++] =
                (peek_bits(data, size, position + code[PREFIX_BITS], (int)code[EXTRA_BITS]) ^ sign) - sign;
        } else {
            values[filled++] = code[VALUE];
        }
        position += length_of(code);
    }
    return filled;
}

/* Fills `out` with codes, and then with zero bits. It stops early at a value that has no code. */
EXPORT int64_t ecg_huffman_encode(const int16_t *values, int64_t count, const int64_t *codes, int64_t rows,
                                  int64_t columns, uint8_t *out, int64_t room) {
    TRY(check_codes(codes, rows, columns));
    memset(out, 0, (size_t)room);
    int64_t position = 0;
    for (int64_t at = 0; at < count; at++) {
        const int64_t *code = shortest_code(codes, rows, values[at]);
        if (!code) break;
        put_bits(out, room, position, (int)code[PREFIX_BITS], (uint32_t)code[PREFIX]);
        put_bits(out, room, position + code[PREFIX_BITS], (int)code[EXTRA_BITS], (uint32_t)values[at]);
        position += length_of(code);
    }
    return OK;
}
