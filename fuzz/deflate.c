/* Any bytes are refused or give an outline, and a stream in the blocks of its own outline has that outline again. */
#include <stdlib.h>
#include <string.h>

#include "core.h"

int64_t ecg_deflate_outline(const uint8_t *stream, int64_t size, uint8_t *outline, int64_t room);
int64_t ecg_deflate_reblock(const uint8_t *stream, int64_t size, const uint8_t *outline, int64_t outline_size,
                            uint8_t *result, int64_t room);

enum { SPARE_BYTES = 64 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    int64_t length = (int64_t)size, room = length + SPARE_BYTES;
    uint8_t *outline = malloc((size_t)room), *result = malloc((size_t)room), *again = malloc((size_t)room);
    ecg_deflate_reblock(data, length, data + length / 2, length - length / 2, result, room);
    int64_t used = ecg_deflate_outline(data, length, outline, room);
    if (used >= 0) {
        int64_t made = ecg_deflate_reblock(data, length, outline, used, result, room);
        if (made < 0 || ecg_deflate_outline(result, made, again, room) != used) abort();
        if (memcmp(outline, again, (size_t)used) != 0) abort();
    }
    free(outline);
    free(result);
    free(again);
    return 0;
}
