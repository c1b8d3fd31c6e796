/* Bit streams that fill each byte from its highest bit, as XLI and SCP-ECG do. */
#ifndef ECG_FORMATS_BITS_H
#define ECG_FORMATS_BITS_H

#include "../core.h"

enum { MAX_FIELD_BITS = 32, WINDOW_BYTES = 5 };

/* The `width` bits from bit `position` on. Bits past the end are zero. */
static inline uint32_t peek_bits(const uint8_t *data, int64_t size, int64_t position, int width) {
    uint64_t window = 0;
    for (int64_t at = position / 8; at < position / 8 + WINDOW_BYTES; at++) {
        window = window << 8 | (at < size ? data[at] : 0);
    }
    return (uint32_t)(window >> (8 * WINDOW_BYTES - position % 8 - width) & ((UINT64_C(1) << width) - 1));
}

/* Put the low `width` bits of `value` at bit `position` of a zeroed buffer. Bits past the end are dropped. */
static inline void put_bits(uint8_t *data, int64_t size, int64_t position, int width, uint32_t value) {
    uint64_t window = (value & ((UINT64_C(1) << width) - 1)) << (8 * WINDOW_BYTES - position % 8 - width);
    for (int64_t byte = 0; byte < WINDOW_BYTES && position / 8 + byte < size; byte++) {
        data[position / 8 + byte] |= (uint8_t)(window >> 8 * (WINDOW_BYTES - 1 - byte));
    }
}

#endif
