/* Integers and tables on a rANS stream, and the encoder's last step from symbols to bytes. */
#include "lossless/rans.h"

#include <math.h>
#include <string.h>

enum { COUNT_LIMIT = 255, SHORTEST_HEAD = 5, LONGEST_HEAD = 8, STATE_BITS = 63 };

int64_t open_reader(Stream *stream, const uint8_t *payload, int64_t size) {
    int64_t head = size <= LONGEST_HEAD ? size : SHORTEST_HEAD + (size - SHORTEST_HEAD) % 4;
    *stream = (Stream){.reading = true, .next = payload + head, .end = payload + size};
    for (int64_t at = 0; at < head; at++) stream->state |= (uint64_t)payload[at] << 8 * at;
    VALIDATE(!(stream->state >> STATE_BITS));
    return OK;
}

ALWAYS_INLINE bool code_counted_bit(Stream *stream, uint8_t counts[2], bool bit) {
    uint32_t clear = counts[0], set = counts[1];
    bit = code_bit(stream, TOTAL * (2 * clear + 1) / (2 * (clear + set) + 2), bit);
    int halving = clear + set >= COUNT_LIMIT;
    counts[0] = (uint8_t)((clear >> halving) + !bit);
    counts[1] = (uint8_t)((set >> halving) + bit);
    return bit;
}

/* The bit length in unary, the sign, and the bits under the top one. */
int64_t code_integer(Stream *shared, Counts *counts, int64_t value) {
    Stream stream = *shared;
    int64_t size = abs_int(value), length = 0;
    while (length < MAX_INTEGER_BITS && code_counted_bit(&stream, counts->lengths[length], size >> length)) length++;
    bool negative = length && code_counted_bit(&stream, counts->sign, value < 0);
    size = length ? power_of_two(length - 1) + code_plain_bits(&stream, length - 1, size) : 0;
    *shared = stream;
    return negative ? -size : size;
}

static int64_t limited(Stream *stream, int64_t value, int64_t lowest, int64_t highest) {
    stream->damaged |= value < lowest || value > highest;
    return clamp_int(value, lowest, highest);
}

int64_t read_integer(Stream *stream, Counts *counts, int64_t lowest, int64_t highest) {
    return limited(stream, code_integer(stream, counts, 0), lowest, highest);
}

void read_row(Stream *stream, TableReader *table, void *fields) {
    for (int64_t column = 0; column < table->columns; column++) {
        int64_t value = table->row[column] + code_integer(stream, &table->counts[column], 0);
        table->row[column] = limited(stream, value, table->limits[column].lowest, table->limits[column].highest);
    }
    memcpy(fields, table->row, (size_t)table->columns * sizeof(int64_t));
}

/* `contexts` repeat if there are fewer than values. */
EXPORT int64_t ecg_write_integers(int64_t *symbols, int64_t capacity, const int64_t *values, int64_t count,
                                  const int64_t *contexts, int64_t context_count) {
    REQUIRE(context_count > 0);
    Stream stream = open_writer(symbols, capacity);
    Counts counts[INTEGER_CONTEXTS] = {0};
    for (int64_t at = 0; at < count; at++) {
        int64_t context = contexts[at % context_count], limit = power_of_two(MAX_INTEGER_BITS);
        REQUIRE(0 <= context && context < INTEGER_CONTEXTS && -limit < values[at] && values[at] < limit);
        code_integer(&stream, &counts[context], values[at]);
    }
    return stream.count;
}

/* The code length of a list of symbols. */
EXPORT double ecg_count_bits(const int64_t *symbols, int64_t count) {
    enum { GROUP = 48 }; /* The product of so many sizes fits a double. */
    double bits = PRECISION * (double)count;
    for (int64_t first = 0; first < count; first += GROUP) {
        double product = 1;
        for (int64_t at = first; at < min_int(first + GROUP, count); at++) product *= wrap(symbols[at]);
        bits -= log2(product);
    }
    return bits;
}

/* Encode symbols, last first, into the end of `payload`, and return where the words that this gave start.
 * `saved_state` holds the coder's state from call to call. */
EXPORT int64_t ecg_encode_symbols(const int64_t *symbols, int64_t count, int64_t *saved_state, int64_t state_count,
                                  uint8_t *payload, int64_t size) {
    REQUIRE(state_count == 1);
    uint64_t state = (uint64_t)*saved_state;
    for (int64_t at = count - 1; at >= 0; at--) {
        uint64_t start = (uint64_t)symbols[at] >> WORD_BITS, slots = (uint32_t)symbols[at];
        REQUIRE(slots);
        if (state >> (STATE_BITS - PRECISION) >= slots) {
            size -= 4;
            REQUIRE(size >= 0);
            for (int byte = 0; byte < 4; byte++) payload[size + byte] = (uint8_t)(state >> 8 * byte);
            state >>= WORD_BITS;
        }
        state += state / slots * (TOTAL - slots) + start;
    }
    *saved_state = (int64_t)state;
    return size;
}
