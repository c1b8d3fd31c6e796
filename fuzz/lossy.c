/* The lossy decoder. Four bytes choose the leads, the length and the rate. The rest is the payload. */
#include <stdio.h>
#include <stdlib.h>

#include "lossy/payload.h"

enum { OPTION_BYTES = 4, MAX_LENGTH = 4096, MAX_JSON_BYTES = 1 << 16, LIMIT = 30000 };

static const double RATES[] = {500, 100, 360, 1000, 62.5, 0.001, 1e6, 1e300};
static int16_t model[LOSSY_MODEL_COUNT];

int LLVMFuzzerInitialize(int *count, char ***arguments) {
    static char json[MAX_JSON_BYTES];
    (void)count;
    (void)arguments;
    FILE *file = fopen("ecgcodec/codec/lossy/entropy/network.json", "rb");
    if (!file || lossy_parse_model(json, (int64_t)fread(json, 1, sizeof json, file), model, LOSSY_MODEL_COUNT)) abort();
    return fclose(file);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < OPTION_BYTES) return 0;
    int64_t leads = 1 + data[0] % LOSSY_MAX_LEADS, length = 1 + (data[1] + 256 * data[2]) % MAX_LENGTH;
    double fs = RATES[data[3] % (sizeof RATES / sizeof *RATES)];
    Payload payload = {.model = (const Model *)model, .fs = fs, .leads = leads, .length = length};
    lossy_read_payload(&payload, data + OPTION_BYTES, (int64_t)size - OPTION_BYTES);
    arena_release(&payload.arena);
    if (is_damaged(&payload.coder)) return 0;

    /* A payload must end exactly where its fields do. Few mutations would, so end it there as an encoder does. */
    int64_t used = payload.coder.position;
    uint8_t *closed = memcpy(malloc((size_t)used + 1), data + OPTION_BYTES, (size_t)used);
    closed[used] = (uint8_t)((payload.coder.low >> TOP_SHIFT) + 1);
    int32_t minimum[LOSSY_MAX_LEADS], maximum[LOSSY_MAX_LEADS];
    for (int64_t lead = 0; lead < leads; lead++) {
        minimum[lead] = lead % 2 ? INT32_MIN : -LIMIT;
        maximum[lead] = lead % 2 ? INT32_MAX : LIMIT;
    }
    int32_t *samples = malloc((size_t)(leads * length) * sizeof *samples);
    if (lossy_decode(closed, used + 1, model, LOSSY_MODEL_COUNT, fs, leads, length, minimum, maximum, samples, length,
                     1) == OK)
        for (int64_t time = 0; time < length; time++)
            if (samples[time] < -LIMIT || samples[time] > LIMIT) abort();
    free(samples);
    free(closed);
    return 0;
}
