/* Build the context model from network.json, the one source of its weights. */
#include "lossy/context_model.h"

#include <math.h>

#include "lossy/lossy.h"

_Static_assert(sizeof(Model) <= LOSSY_MODEL_COUNT * sizeof(int16_t), "The model must fit its buffer.");

static const double ODDS_PER_LOGIT = 0.9844964370054085; /* exp(-1 / LOGIT_ONE) */

/* The first `count` integers after `key`, each within GAIN_LIMIT so that no sum overflows. */
static int64_t parse_table(const char *json, int64_t size, const char *key, int16_t *table, int count) {
    int64_t at = 0, key_size = (int64_t)strlen(key);
    while (at + key_size <= size && memcmp(json + at, key, key_size) != 0) at++;
    at += key_size;
    for (int found = 0; found < count; found++) {
        while (at < size && (json[at] < '0' || json[at] > '9')) at++;
        REQUIRE(at < size);
        int sign = json[at - 1] == '-' ? -1 : 1, magnitude = 0;
        for (; at < size && json[at] >= '0' && json[at] <= '9'; at++) {
            magnitude = 10 * magnitude + (json[at] - '0');
            REQUIRE(magnitude <= GAIN_LIMIT);
        }
        table[found] = (int16_t)(sign * magnitude);
    }
    return OK;
}

static int64_t parse_paired_table(const char *json, int64_t size, const char *key, PairWeights *pairs, int rows) {
    int16_t table[INPUTS * HIDDEN];
    TRY(parse_table(json, size, key, table, rows * HIDDEN));
    for (int at = 0; at < rows * HIDDEN; at++)
        pairs[at / HIDDEN / 2][paired_place(at % HIDDEN, at / HIDDEN % 2)] = table[at];
    return OK;
}

static void fill_tables(Model *model) {
    double odds = 1;
    for (int logit = 0; logit <= LOGIT_LIMIT; logit++) {
        uint16_t unlikely = (uint16_t)floor(CERTAIN * odds / (1 + odds) + 0.5);
        model->probabilities[LOGIT_LIMIT - logit] = unlikely;
        model->probabilities[LOGIT_LIMIT + logit] = (uint16_t)(CERTAIN - unlikely);
        odds *= ODDS_PER_LOGIT;
    }
    for (int at = 0; at < LOGITS; at++)
        model->costs[at] = (uint16_t)lround(BIT_COST * (PROBABILITY_BITS - log2(model->probabilities[at])));
    for (int value = 0; value <= LARGEST_LOGGED; value++) model->logarithms[value] = (uint8_t)logarithm(value);
    for (int64_t value = -HISTORY_LIMIT; value <= HISTORY_LIMIT; value++)
        model->signed_logarithms[HISTORY_LIMIT + value] = (int16_t)signed_logarithm(model, 16 * value);
}

int64_t lossy_parse_model(const char *json, int64_t size, int16_t *words, int64_t model_count) {
    REQUIRE(model_count == LOSSY_MODEL_COUNT);
    Model *model = memset(words, 0, model_count * sizeof *words);
    int16_t sizes[SIZE_OUTPUTS * HIDDEN];
    TRY(parse_paired_table(json, size, "\"band_inputs\"", model->band_inputs, BAND_INPUTS));
    TRY(parse_paired_table(json, size, "\"inputs\"", model->inputs, INPUTS));
    TRY(parse_paired_table(json, size, "\"signs\"", model->signs, SIGN_INPUTS));
    TRY(parse_table(json, size, "\"sizes\"", sizes, SIZE_OUTPUTS * HIDDEN));
    TRY(parse_table(json, size, "\"agreement\"", model->agreement, SIZE_OUTPUTS));
    for (int at = 0; at < SIZE_OUTPUTS * HIDDEN; at++) model->sizes[at / HIDDEN][packed_place(at % HIDDEN)] = sizes[at];
    fill_tables(model);
    return OK;
}

EXPORT int64_t ecg_lossy_parse_model(const uint8_t *json, int64_t size, int16_t *model, int64_t model_count) {
    return lossy_parse_model((const char *)json, size, model, model_count);
}
