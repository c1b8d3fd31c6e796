/* XLI's LZW. Any bytes decode within their buffer, and any bytes come back from their own encoding. */
#include <stdlib.h>
#include <string.h>

#include "core.h"

int64_t ecg_lzw_decode(const uint8_t *data, int64_t size, uint8_t *out, int64_t room);
int64_t ecg_lzw_encode(const uint8_t *data, int64_t size, uint8_t *out, int64_t room);

enum { CODE_BITS = 10, EXPANSION = 3 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (!size) return 0;
    int64_t length = (int64_t)size, room = (CODE_BITS * (length + 1) + 7) / 8;
    uint8_t *decoded = malloc(EXPANSION * size), *encoded = malloc((size_t)room);
    if (ecg_lzw_decode(data, length, decoded, EXPANSION * length) > EXPANSION * length) abort();
    int64_t bits = ecg_lzw_encode(data, length, encoded, room);
    if (bits < 0 || ecg_lzw_decode(encoded, (bits + 7) / 8, decoded, EXPANSION * length) != length) abort();
    if (memcmp(data, decoded, size) != 0) abort();
    free(decoded);
    free(encoded);
    return 0;
}
