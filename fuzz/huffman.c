/* SCP-ECG's Huffman codes. The first byte counts the codes, four bytes make each, and the rest is the stream. */
#include <stdlib.h>

#include "core.h"

int64_t ecg_huffman_decode(const uint8_t *data, int64_t size, const int64_t *codes, int64_t rows, int64_t columns,
                           int64_t *values, int64_t count);
int64_t ecg_huffman_encode(const int16_t *values, int64_t count, const int64_t *codes, int64_t rows, int64_t columns,
                           uint8_t *out, int64_t room);

enum { CODE_BYTES = 4, COLUMNS = 6, MOST_CODES = 32, SIZES = 34 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    int64_t rows = size ? 1 + data[0] % MOST_CODES : 0, length = (int64_t)size - 1 - CODE_BYTES * rows;
    if (length < 1) return 0;
    int64_t *codes = malloc((size_t)(rows * COLUMNS) * sizeof *codes);
    for (int64_t row = 0; row < rows; row++) {
        const uint8_t *code = data + 1 + CODE_BYTES * row;
        int64_t fields[COLUMNS] = {1 + (code[0] >> 7),    code[0] % 128 % SIZES, code[1],
                                   code[2] % 128 % SIZES, code[2] >> 7,          (int8_t)code[3]};
        for (int column = 0; column < COLUMNS; column++) codes[row * COLUMNS + column] = fields[column];
    }
    int64_t *values = malloc((size_t)length * sizeof *values);
    int64_t count = ecg_huffman_decode(data + size - length, length, codes, rows, COLUMNS, values, length);
    if (count > length) abort();
    int16_t *shorts = malloc((size_t)length * sizeof *shorts);
    uint8_t *encoded = malloc((size_t)length);
    for (int64_t at = 0; at < count; at++) shorts[at] = (int16_t)values[at];
    if (count >= 0 && ecg_huffman_encode(shorts, count, codes, rows, COLUMNS, encoded, length) != OK) abort();
    free(codes);
    free(values);
    free(shorts);
    free(encoded);
    return 0;
}
