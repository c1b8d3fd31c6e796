/* The table tokeniser. Three bytes choose the dialect, the columns and the room for rows. The rest is the text. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "tokeniser.h"

enum { OPTION_BYTES = 3, MAX_COLUMNS = 8, KIND_COUNT = 3 };

static const char SEPARATORS[] = ",;\t| ", THOUSANDS[] = {0, ',', '.'};

/* Cells lie in order inside the bytes that were used. */
static void check_edges(const int32_t *edges, int64_t count, int64_t used) {
    for (int64_t at = 0; at < count; at++)
        if (edges[at] < (at ? edges[at - 1] : 0) || edges[at] >= used) abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < OPTION_BYTES) return 0;
    int64_t length = (int64_t)size - OPTION_BYTES + 1, columns = 1 + data[1] % MAX_COLUMNS, room = data[2];
    double powers[2 * POWER_COUNT] = {0};
    for (int at = 0; at < POWER_COUNT; at++) powers[at] = pow(10, at - MAX_TABLE_EXPONENT);
    /* Each buffer has its exact size, so that the sanitiser sees any access past it. */
    uint8_t *text = malloc((size_t)length), *kinds = calloc((size_t)columns, 1);
    double *values = malloc((size_t)(columns * room) * sizeof *values);
    int32_t *edges = malloc((size_t)(2 * columns * room) * sizeof *edges);
    int32_t *counts = malloc((size_t)room * sizeof *counts);
    memcpy(text, data + OPTION_BYTES, (size_t)length - 1);
    text[length - 1] = '\n';
    kinds[0] = data[1] / MAX_COLUMNS % KIND_COUNT;
    int64_t totals[TOTAL_COUNT], separators = sizeof SEPARATORS - 1;
    int64_t rows =
        ecg_split_rows(text, length, SEPARATORS[data[0] % separators],
                       THOUSANDS[data[0] / separators % sizeof THOUSANDS], kinds, columns, powers, 2 * POWER_COUNT,
                       values, columns * room, edges, 2 * columns * room, counts, room, totals, TOTAL_COUNT);
    if (rows < 0 || rows > room || totals[USED_BYTES] > length) abort();
    check_edges(edges, 2 * columns * rows, totals[USED_BYTES]);
    free(text);
    free(kinds);
    free(values);
    free(edges);
    free(counts);
    return 0;
}
