/* The block decoder. An input is the number of signals as a u8, the frames as a u16, a byte for each signal, and a
 * block. A signal's byte is its type, plus 4 if it has two samples a frame, plus 8 if it has an invalid marker. */
#include "block.h"

#include <stdio.h>
#include <stdlib.h>

#include "lossy/lossy.h"

enum { HEAD = 3, MOST_WORDS = 1 << 14, FRAME_RATE = 128 };

static int32_t tables[LOSSLESS_TABLES_COUNT];
static int16_t model[LOSSY_MODEL_COUNT];

int LLVMFuzzerInitialize(void) {
    static char json[1 << 17];
    FILE *file = fopen("ecgcodec/codec/lossy/entropy/network.json", "rb");
    if (!file || lossy_parse_model(json, (int64_t)fread(json, 1, sizeof json, file), model, LOSSY_MODEL_COUNT) < 0)
        abort();
    fclose(file);
    ecg_build_lossless_tables(tables, LOSSLESS_TABLES_COUNT);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < HEAD || size < (size_t)HEAD + data[0]) return 0;
    int64_t count = data[0], frames = data[1] | data[2] << 8, word_count = 0;
    BlockSignal signals[UINT8_MAX];
    for (int64_t at = 0; at < count; at++) {
        int code = data[HEAD + at];
        signals[at] =
            (BlockSignal){1 + (code >> 2 & 1), (code & 3) % 3, -INT16_MAX, INT16_MAX, code >> 3 & 1, INT16_MIN};
        word_count += frames * signals[at].per_frame * (signals[at].type == TYPE_FLOAT64 ? 2 : 1);
    }
    if (word_count > MOST_WORDS) return 0;
    const uint8_t *block = data + HEAD + count;
    const int64_t *fields = (const int64_t *)signals, block_size = (int64_t)size - HEAD - count;
    int32_t *words = malloc((size_t)word_count * sizeof *words);
    int64_t check = ecg_decode_block(block, block_size, fields, count * FIELDS(BlockSignal), frames, FRAME_RATE, tables,
                                     LOSSLESS_TABLES_COUNT, model, LOSSY_MODEL_COUNT, words, word_count);
    if (check == HAS_FLOAT_GRID)
        check = ecg_finish_block(block, block_size, fields, count * FIELDS(BlockSignal), frames, words, word_count);
    free(words);
    if (check < 0 && check != DAMAGED) abort();
    return 0;
}
