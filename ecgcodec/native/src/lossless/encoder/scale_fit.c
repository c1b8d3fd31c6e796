/* The inner loops of the maximum-likelihood fit of a residual's scale. Sizes and scales are in steps. */
#include <math.h>
#include <stdlib.h>

#include "lossless/predictor.h"

enum {
    SIZE = SCALE_TERMS,
    COLUMNS
};                    /* `terms` is (COLUMNS, count): each term of the scale, and the residual's size. */
enum { SPREAD = 16 }; /* Knots over which a density is measured. */
enum { BATCH = 64, DESCENT_SWEEPS = 40 };

static const float LEAST = (float)LEAST_SCALE / UNIT;
static const float ROUNDING_SCALE = 0.2F; /* About the size of the residuals that rounding alone leaves. */

/* The terms as the decoder will have them, at rows spread evenly outside the flat stretches. Return their number. */
EXPORT int64_t ecg_gather_scale_terms(const int32_t *activity, int64_t width, const int32_t *template,
                                      int64_t template_count, const int32_t *differences, int64_t difference_count,
                                      const int64_t *times, int64_t rows, const float *sizes, int64_t size_count,
                                      double opening, float *terms, int64_t columns, int64_t room) {
    REQUIRE(template_count == width && difference_count == width && size_count == rows);
    REQUIRE(columns == COLUMNS && room <= rows);
    int64_t count = 0, flat = 0, due = 0;
    float fast = (float)opening * SIZE_UNIT, slow = fast;
    for (int64_t row = 0; row < rows; row++) {
        int64_t at = MARGIN + times[row];
        REQUIRE(MARGIN <= at && at < width - MARGIN);
        flat = (flat + 1) * (differences[at] == 0);
        due += flat <= FLAT_RUN ? room : 0;
        if (due >= rows) {
            const float values[COLUMNS] = {UNIT,
                                           fast,
                                           slow,
                                           (float)activity_near(activity, at),
                                           (float)bend_near(template, at),
                                           fabsf((float)differences[at - 1]),
                                           sizes[row]};
            for (int term = 0; term < COLUMNS; term++) terms[term * room + count] = values[term];
            count++;
            due -= rows;
        }
        float size = (flat <= FLAT_RUN ? sizes[row] * SIZE_UNIT : 0) + 1e-6F; /* Never so small as to be subnormal. */
        fast = fast * (1 - 1.0F / (1 << FAST_SHIFT)) + size / (1 << FAST_SHIFT);
        slow = slow * (1 - 1.0F / (1 << SLOW_SHIFT)) + size / (1 << SLOW_SHIFT);
    }
    return count;
}

/* For some rows: the scale, and the knots at both edges of the residual's symbol. */
typedef struct {
    int64_t count;
    float scales[BATCH];
    int32_t low[BATCH], high[BATCH];
} Batch;

static inline int32_t nearest_knot(float point) {
    const float limit = MIDDLE_KNOT - SPREAD;
    point = point > -limit ? point : -limit; /* NaN takes this end. */
    return (int32_t)((point < limit ? point : limit) + MIDDLE_KNOT);
}

static void fill_batch(Batch *batch, const float *terms, int64_t count, int64_t first, const double *weights) {
    batch->count = min_int(count - first, BATCH);
    for (int64_t row = 0; row < batch->count; row++) {
        float scale = 0;
        for (int term = 0; term < SCALE_TERMS; term++)
            scale += (float)weights[term] * terms[term * count + first + row];
        float knots = KNOTS_PER_SCALE / (scale > LEAST ? scale : LEAST), half = knots > 2 * SPREAD ? knots / 2 : SPREAD;
        batch->scales[row] = scale;
        batch->low[row] = nearest_knot(-half - terms[SIZE * count + first + row] * knots);
        batch->high[row] = nearest_knot(half - terms[SIZE * count + first + row] * knots);
    }
}

/* How the slots below a knot grow with the logarithm of the scale, times 2 SPREAD. */
static inline int32_t growth_at(const uint32_t *cumulative, int32_t knot) {
    return (int32_t)(cumulative[knot + SPREAD] - cumulative[knot - SPREAD]) * (MIDDLE_KNOT - knot);
}

static void add_scores(const Batch *batch, const Shape *shape, const float *terms, int64_t count,
                       double gram[SCALE_TERMS][COLUMNS]) {
    float weighted[COLUMNS][BATCH];
    for (int64_t row = 0; row < batch->count; row++) {
        int32_t low = batch->low[row], high = batch->high[row];
        float slots = (float)(1 + shape->cumulative[high] - shape->cumulative[low]), scale = batch->scales[row];
        float growth = (float)(growth_at(shape->cumulative, high) - growth_at(shape->cumulative, low)) / (2 * SPREAD);
        /* A residual beyond the table, or a scale below the least, says only that the scale should be larger. */
        float score = slots > 4 ? growth / slots : 6, trust = 1 / (scale > ROUNDING_SCALE ? scale : ROUNDING_SCALE);
        for (int term = 0; term < SCALE_TERMS; term++) weighted[term][row] = terms[term * count + row] * trust;
        weighted[SIZE][row] = scale * trust + (scale > LEAST || score > 0 ? score : 0) * (1 / 1.4F);
    }
    for (int first = 0; first < SCALE_TERMS; first++) {
        for (int second = first; second < COLUMNS; second++) {
            float total = 0;
#pragma omp simd reduction(+ : total)
            for (int64_t row = 0; row < batch->count; row++) total += weighted[first][row] * weighted[second][row];
            gram[first][second] += total;
        }
    }
}

/* One step of Fisher scoring, by coordinate descent so that no weight but the floor turns negative. */
EXPORT int64_t ecg_improve_scale(const int32_t *tables, int64_t tables_count, int64_t shape, const float *terms,
                                 int64_t columns, int64_t count, double *weights, int64_t weight_count) {
    REQUIRE(tables_count == LOSSLESS_TABLES_COUNT && 0 <= shape && shape < SHAPES);
    REQUIRE(columns == COLUMNS && weight_count == SCALE_TERMS);
    double gram[SCALE_TERMS][COLUMNS] = {0};
    Batch batch;
    for (int64_t first = 0; first < count; first += BATCH) {
        fill_batch(&batch, terms, count, first, weights);
        add_scores(&batch, &((const Tables *)tables)->shapes[shape], terms + first, count, gram);
    }
    for (int sweep = 0; sweep < DESCENT_SWEEPS; sweep++) {
        for (int term = 0; term < SCALE_TERMS; term++) {
            double rest = gram[term][SIZE], least = term == FLOOR ? -ROUNDING_SCALE / UNIT : 0;
            for (int other = 0; other < SCALE_TERMS; other++)
                rest -= (other < term ? gram[other][term] : gram[term][other]) * weights[other];
            if (gram[term][term] > 0 && isfinite(gram[term][term]) && isfinite(rest))
                weights[term] = fmax(weights[term] + rest / gram[term][term], least);
        }
    }
    return OK;
}

/* The shape under which the residuals take the fewest bits. */
EXPORT int64_t ecg_choose_shape(const int32_t *tables, int64_t tables_count, const float *terms, int64_t columns,
                                int64_t count, const double *weights, int64_t weight_count) {
    REQUIRE(tables_count == LOSSLESS_TABLES_COUNT && columns == COLUMNS && weight_count == SCALE_TERMS);
    const Shape *shapes = ((const Tables *)tables)->shapes;
    double likelihoods[SHAPES] = {0};
    Batch batch;
    for (int64_t first = 0; first < count; first += BATCH) {
        fill_batch(&batch, terms, count, first, weights);
        double products[SHAPES] = {0x1p-640, 0x1p-640, 0x1p-640, 0x1p-640}; /* BATCH factors of 1 to 2^20 follow. */
        for (int64_t row = 0; row < batch.count; row++)
            for (int shape = 0; shape < SHAPES; shape++)
                products[shape] *=
                    1 + shapes[shape].cumulative[batch.high[row]] - shapes[shape].cumulative[batch.low[row]];
        for (int shape = 0; shape < SHAPES; shape++) likelihoods[shape] += log2(products[shape]);
    }
    int64_t best = 0;
    for (int shape = 1; shape < SHAPES; shape++) best = likelihoods[shape] > likelihoods[best] ? shape : best;
    return best;
}
