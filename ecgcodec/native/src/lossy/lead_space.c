/* The axes that all layers are coded on, and the lead bases that rotate them. */
#include <math.h>

#include "lossy/synthesis.h"

#ifdef __AVX2__
enum { LANES = 4 };
#else
enum { LANES = 2 };
#endif
typedef double Vector __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));

/* The sums of `count` columns from `first`. No term may overlap `out`. */
void lossy_sum_terms(const Terms *terms, int64_t first, int64_t count, double *restrict out) {
    enum { VECTORS = 8, BLOCK = VECTORS * LANES }; /* This many sums stay in registers through all the terms. */
    if (count < BLOCK || !terms->count) {
        for (int64_t at = 0; at < count; at++) out[at] = sum_at(terms, first + at);
        return;
    }
    for (int64_t done = 0; done < count; done += BLOCK) {
        int64_t at = min_int(done, count - BLOCK); /* The last block overlaps the one before. */
        Vector sums[VECTORS];
        const Vector *row = (const Vector *)(terms->rows[0] + first + at);
        for (int part = 0; part < VECTORS; part++) sums[part] = terms->gains[0] * row[part];
        for (int term = 1; term < terms->count; term++) {
            row = (const Vector *)(terms->rows[term] + first + at);
            for (int part = 0; part < VECTORS; part++) sums[part] += terms->gains[term] * row[part];
        }
#pragma GCC unroll 8
        for (int part = 0; part < VECTORS; part++) ((Vector *)(out + at))[part] = sums[part];
    }
}

/* Gram-Schmidt, row by row. */
static void orthonormalise(Table axes) {
    for (int64_t axis = 0; axis < axes.rows; axis++) {
        double *row = row_of(axes, axis);
        for (int64_t earlier = 0; earlier <= axis; earlier++) {
            const double *other = row_of(axes, earlier);
            double product = 0;
            for (int64_t lead = 0; lead < axes.columns; lead++) product += row[lead] * other[lead];
            for (int64_t lead = 0; product != 0 && lead < axes.columns; lead++)
                row[lead] = earlier < axis ? row[lead] - product * other[lead] : row[lead] / sqrt(product);
        }
    }
}

/* Fill `axes` with what one unit along each axis adds to each lead. */
int64_t lossy_lead_axes(const double *scales, const int64_t *rules, int64_t rule_count, Table axes) {
    int64_t leads = axes.rows, free_axes = 0, axis_of[LOSSY_MAX_LEADS] = {0};
    bool is_derived[LOSSY_MAX_LEADS] = {false};
    memset(axes.at, 0, leads * leads * sizeof *axes.at);
    for (int64_t index = 0; index < rule_count; index++) {
        const int64_t *rule = rules + RULE_FIELDS * index;
        int64_t lead = rule[RULE_LEAD];
        VALIDATE(0 <= rule[RULE_FIRST] && rule[RULE_FIRST] < rule[RULE_SECOND] && rule[RULE_SECOND] < lead);
        VALIDATE(lead < leads && !is_derived[lead]);
        is_derived[lead] = true;
        axis_of[lead] = leads - rule_count + index;
    }
    for (int64_t lead = 0; lead < leads; lead++) {
        if (!is_derived[lead]) axis_of[lead] = free_axes++;
        row_of(axes, axis_of[lead])[lead] = 1 / scales[lead];
    }
    for (int64_t index = 0; index < rule_count; index++) {
        const int64_t *rule = rules + RULE_FIELDS * index;
        int64_t lead = rule[RULE_LEAD];
        VALIDATE(!is_derived[rule[RULE_FIRST]] && !is_derived[rule[RULE_SECOND]]);
        row_of(axes, axis_of[rule[RULE_FIRST]])[lead] = (double)rule[RULE_FIRST_HALVES] / 2 / scales[lead];
        row_of(axes, axis_of[rule[RULE_SECOND]])[lead] = (double)rule[RULE_SECOND_HALVES] / 2 / scales[lead];
    }
    orthonormalise(axes);
    for (int64_t at = 0; at < leads * leads; at++) axes.at[at] *= scales[at % leads];
    return OK;
}

/* A Givens rotation of two rows, by the angle whose half has this tangent. */
void lossy_rotate(Table basis, int64_t first, int64_t second, double tangent) {
    Angle angle = angle_of(tangent);
    double *one = row_of(basis, first), *other = row_of(basis, second);
    for (int64_t axis = 0; axis < basis.columns; axis++) {
        double a = one[axis], b = other[axis];
        one[axis] = angle.cosine * a + angle.sine * b;
        other[axis] = angle.cosine * b - angle.sine * a;
    }
}

/* Fill `basis`. `tangents` has a row for each of `count` precisions. */
void lossy_lead_basis(const int64_t *precisions, int64_t count, const int64_t *tangents, Table basis) {
    memset(basis.at, 0, basis.rows * basis.rows * sizeof *basis.at);
    for (int64_t axis = 0; axis < basis.rows; axis++) row_of(basis, axis)[axis] = 1;
    for (int64_t axis = 0; axis < count; axis++)
        for (int64_t later = axis + 1; later < basis.rows; later++)
            lossy_rotate(basis, axis, later, (double)tangents[axis * basis.rows + later] / (1 << precisions[axis]));
}

/* Dequantise some columns in place, and turn the rows that the basis has onto the free axes. */
void lossy_mix(Table values, int64_t first, int64_t end, double step, Table basis) {
    _Alignas(CACHE_LINE) double scaled[LOSSY_MAX_LEADS][CHUNK];
    for (; first < end; first += CHUNK) {
        int64_t count = min_int(CHUNK, end - first), rows[LOSSY_MAX_LEADS], used = 0;
        for (int64_t row = 0; row < values.rows; row++) {
            double *from = row_of(values, row) + first, *to = row < basis.rows ? scaled[used] : from;
            if (is_all_zero(from, count)) continue;
            for (int64_t at = 0; at < count; at++) to[at] = from[at] * step;
            if (row < basis.rows) rows[used++] = row;
        }
        for (int64_t axis = 0; used && axis < basis.rows; axis++) {
            Terms terms;
            terms.count = 0;
            for (int64_t at = 0; at < used; at++) add_term(&terms, scaled[at], row_of(basis, rows[at])[axis]);
            lossy_sum_terms(&terms, 0, count, row_of(values, axis) + first);
        }
    }
}

/* One lead as a sum over the axes. Those past the rows of `on_axes` hold zeros. */
Terms lossy_lead_terms(Table on_axes, Table axes, int64_t lead) {
    Terms terms = {0};
    for (int64_t axis = 0; axis < on_axes.rows; axis++)
        add_term(&terms, row_of(on_axes, axis), row_of(axes, axis)[lead]);
    return terms;
}
