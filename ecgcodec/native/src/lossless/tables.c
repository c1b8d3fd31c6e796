/* Build the tables of the probability models, in integers. */
#include "lossless/student_t.h"

/* 3, 5, 9 and 23 degrees of freedom, each stretched to a mean magnitude of one scale. */
static const int64_t POWERS[SHAPES] = {2, 3, 5, 12}, WIDTHS[SHAPES] = {646000, 1455000, 3095000, 8858000};

static void build_shape(Shape *shape, int64_t power, int64_t width) {
    uint32_t *cumulative = shape->cumulative; /* It holds the densities first. */
    int64_t total = 0, sum = 0;
    for (int64_t knot = 0; knot < MIDDLE_KNOT; knot++) {
        int64_t density = 1 << 30;
        for (int64_t done = 0; done < power && density; done++)
            density = density * width / (width + (2 * knot + 1) * (2 * knot + 1));
        cumulative[MIDDLE_KNOT + 1 + knot] = cumulative[MIDDLE_KNOT - knot] = (uint32_t)density;
        total += 2 * density;
    }
    cumulative[0] = 0;
    for (int64_t knot = 1; knot <= LAST_KNOT; knot++) {
        sum += cumulative[knot];
        cumulative[knot] = (uint32_t)(sum * (TOTAL - 2 * REACH - 1) / total);
    }
    for (int64_t quantile = 0, knot = 0; quantile < QUANTILES; quantile++) {
        int64_t slot = (2 * quantile + 1) * (TOTAL / QUANTILES / 2) - REACH;
        while (knot < LAST_KNOT && cumulative[knot] < slot) knot++;
        int64_t middle = (2 * (knot - MIDDLE_KNOT) - 1) * (1 << QUANTILE_BITS) / KNOTS_PER_SCALE / 2;
        shape->quantiles[quantile] = (int16_t)clamp_int(middle, -QUANTILE_LIMIT, QUANTILE_LIMIT);
    }
}

EXPORT int64_t ecg_build_lossless_tables(int32_t *words, int64_t count) {
    if (!count) return LOSSLESS_TABLES_COUNT;
    REQUIRE(count == LOSSLESS_TABLES_COUNT);
    Tables *tables = (Tables *)words;
    for (int shape = 0; shape < SHAPES; shape++) build_shape(&tables->shapes[shape], POWERS[shape], WIDTHS[shape]);
    for (int32_t scale = 0; scale < SCALE_LIMIT; scale++)
        tables->reciprocals[scale] = (KNOTS_PER_SCALE << RECIPROCAL_BITS) / (scale ? scale : 1);
    const int64_t one = power_of_two(40);
    for (int64_t step = 0, odds = one; step <= LOGIT_STEPS; step++, odds -= odds >> 7) {
        tables->probabilities[LOGIT_STEPS + step] = (int32_t)(TOTAL * one / (one + odds));
        tables->probabilities[LOGIT_STEPS - step] = TOTAL - tables->probabilities[LOGIT_STEPS + step];
    }
    for (int32_t evidence = 0; evidence < EVIDENCE_STEPS; evidence++)
        tables->learning_rates[evidence] = TOTAL / (evidence + 18);
    return count;
}
