/* The block decoder as a program, for processors that have no Python here: `decode_block network.json`.
 *
 * It reads a Request, the block and the signals' fields, and writes the result and the words, until its input ends. */
#include <stdio.h>
#include <stdlib.h>

#include "block.h"
#include "lossy/lossy.h"

typedef struct {
    int64_t size, signal_fields, frames, word_count;
    double frame_rate;
} Request;

static int32_t tables[LOSSLESS_TABLES_COUNT];
static _Alignas(64) int16_t model[LOSSY_MODEL_COUNT];
static char json[1 << 17];

static void *read_array(int64_t count, size_t item_size) {
    void *items = calloc((size_t)count + 1, item_size);
    if (!items || fread(items, item_size, (size_t)count, stdin) != (size_t)count) abort();
    return items;
}

int main(int count, char **arguments) {
    FILE *file = count == 2 ? fopen(arguments[1], "rb") : NULL;
    if (!file || lossy_parse_model(json, (int64_t)fread(json, 1, sizeof json, file), model, LOSSY_MODEL_COUNT))
        return 1;
    ecg_build_lossless_tables(tables, LOSSLESS_TABLES_COUNT);
    for (Request asked; fread(&asked, sizeof asked, 1, stdin);) {
        uint8_t *data = read_array(asked.size, sizeof *data);
        int64_t *signals = read_array(asked.signal_fields, sizeof *signals);
        int32_t *words = calloc((size_t)asked.word_count + 1, sizeof *words);
        int64_t result =
            ecg_decode_block(data, asked.size, signals, asked.signal_fields, asked.frames, asked.frame_rate, tables,
                             LOSSLESS_TABLES_COUNT, model, LOSSY_MODEL_COUNT, words, asked.word_count);
        fwrite(&result, sizeof result, 1, stdout);
        fwrite(words, sizeof *words, (size_t)asked.word_count, stdout);
        fflush(stdout);
        free(data);
        free(signals);
        free(words);
    }
    return 0;
}
