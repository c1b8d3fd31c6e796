/* The lossless decoder. An input is the number of rows as a u8, their length as a u16, and a payload. */
#include <stdlib.h>

#include "lossless/lossless.h"

enum { HEAD = 3, MOST_SAMPLES = 1 << 15 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static int32_t tables[LOSSLESS_TABLES_COUNT];
    static bool has_tables;
    if (!has_tables) has_tables = ecg_build_lossless_tables(tables, LOSSLESS_TABLES_COUNT) > 0;
    if (size < HEAD) return 0;
    int64_t rows = data[0], n = data[1] | data[2] << 8;
    if (rows * n > MOST_SAMPLES) return 0;
    int32_t *samples = malloc((size_t)(rows * n) * sizeof *samples);
    int64_t status =
        ecg_decode_lossless(data + HEAD, (int64_t)size - HEAD, tables, LOSSLESS_TABLES_COUNT, samples, rows, n);
    free(samples);
    if (status != OK && status != DAMAGED) abort();
    return 0;
}
