/* The entropy coder: rANS (Duda 2013) with 20-bit probabilities, and an adaptive code for integers on top of it.
 *
 * A `code_` function serves both directions, so that the encoder's and the decoder's models cannot differ: it is given
 * the value when writing, and returns the value either way. rANS encodes backwards, so a writer only lists symbols.
 */
#ifndef ECG_LOSSLESS_RANS_H
#define ECG_LOSSLESS_RANS_H

#include "lossless/lossless.h"

enum { PRECISION = 20, TOTAL = 1 << PRECISION, WORD_BITS = 32, LOWEST_STATE_BITS = 31, MAX_INTEGER_BITS = 40 };
enum { INTEGER_CONTEXTS = 22 };

typedef struct {
    bool reading;
    bool damaged; /* A field was outside its limits. It was replaced by one inside them, so reading on is safe. */
    uint64_t state;
    const uint8_t *next, *end; /* The words left to read. */
    int64_t *symbols;          /* Each is start << WORD_BITS | size. */
    int64_t count, capacity;   /* `count` runs on past `capacity`, to tell the caller how much room is needed. */
} Stream;

static inline Stream open_writer(int64_t *symbols, int64_t capacity) {
    return (Stream){.symbols = symbols, .capacity = capacity};
}

ALWAYS_INLINE int64_t next_slot(const Stream *stream) { return (int64_t)(stream->state & (TOTAL - 1)); }

ALWAYS_INLINE uint64_t load_word(const uint8_t *bytes) {
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

/* Write, or step past, the symbol that covers `size` slots from `start`. */
ALWAYS_INLINE void code_symbol(Stream *stream, int64_t start, int64_t size) {
    if (!stream->reading) {
        if (stream->count < stream->capacity) stream->symbols[stream->count] = start << WORD_BITS | size;
        stream->count++;
        return;
    }
    stream->state = (uint64_t)size * (stream->state >> PRECISION) + (uint64_t)(next_slot(stream) - start);
    if (!(stream->state >> LOWEST_STATE_BITS) && stream->next != stream->end) {
        stream->state = stream->state << WORD_BITS | load_word(stream->next);
        stream->next += WORD_BITS / 8;
    }
}

ALWAYS_INLINE bool code_bit(Stream *stream, int64_t clear_slots, bool bit) {
    if (stream->reading) bit = next_slot(stream) >= clear_slots;
    code_symbol(stream, bit ? clear_slots : 0, bit ? TOTAL - clear_slots : clear_slots);
    return bit;
}

/* The low `count` bits of `value`, uncoded: up to 16 at a time, lowest first. */
ALWAYS_INLINE int64_t code_plain_bits(Stream *stream, int64_t count, int64_t value) {
    int64_t result = 0;
    for (int64_t done = 0; done < count; done += 16) {
        int64_t spare = PRECISION - min_int(count - done, 16);
        int64_t piece = stream->reading ? next_slot(stream) >> spare : value >> done & (TOTAL - 1) >> spare;
        code_symbol(stream, piece << spare, power_of_two(spare));
        result |= piece << done;
    }
    return result;
}

/* A rare value from 0 to 2^32 - 2, in an Elias gamma code with a 5-bit length. */
ALWAYS_INLINE int64_t code_escape(Stream *stream, int64_t value) {
    int64_t length = code_plain_bits(stream, 5, bit_length(value + 1) - 1);
    return power_of_two(length) + code_plain_bits(stream, length, value + 1) - 1;
}

/* The adaptive state of one context of a run of integers: clear and set bits seen at each unary bit, and the sign. */
typedef struct {
    uint8_t lengths[MAX_INTEGER_BITS][2], sign[2];
} Counts;

typedef struct {
    int64_t lowest, highest;
} Limits;

/* A table being read: its columns' limits and counts, and the last row. */
typedef struct {
    const Limits *limits;
    int64_t columns, row[INTEGER_CONTEXTS];
    Counts counts[INTEGER_CONTEXTS];
} TableReader;

#define TABLE_OF(column_limits) \
    { .limits = (column_limits), .columns = sizeof(column_limits) / sizeof(Limits) }

int64_t open_reader(Stream *stream, const uint8_t *payload, int64_t size);
int64_t code_integer(Stream *stream, Counts *counts, int64_t value);
int64_t read_integer(Stream *stream, Counts *counts, int64_t lowest, int64_t highest);
/* Copy the next row to `fields`, which is `table->columns` int64 values. */
void read_row(Stream *stream, TableReader *table, void *fields);

#endif
