/* Online threshold clustering: each beat joins the nearest cluster, or starts a new one if none is near enough. */
#include <stdlib.h>

#include "beats/beats.h"

static const double TINY = 1e-12;
static const double SMALLEST_ELEMENT = 0.05; /* Of the mean magnitude. Added below a ratio, as an element may be 0. */

enum { PLAIN, RATIO_OF_SUMS, SUM_OF_RATIOS, CORRELATION };

typedef struct {
    int64_t form;
    bool is_l2;
    double beat_share; /* 1 if the beat's magnitude normalises beside the centre's, and else 0. */
} Metric;

static double sum_of_ratios(const double *beat, const double *centre, int64_t length, double share, double least) {
    double total = 0.0;
#pragma omp simd reduction(+ : total)
    for (int64_t at = 0; at < length; at++)
        total += fabs(beat[at] - centre[at]) / (fabs(centre[at]) + share * fabs(beat[at]) + least);
    return total;
}

static double distance(const double *beat, const double *centre, int64_t length, Metric metric) {
    bool squared = metric.is_l2 || metric.form == CORRELATION;
    double gap = 0.0, beat_size = 0.0, centre_size = 0.0;
#pragma omp simd reduction(+ : gap, beat_size, centre_size)
    for (int64_t at = 0; at < length; at++) {
        double difference = beat[at] - centre[at];
        gap += squared ? difference * difference : fabs(difference);
        beat_size += squared ? beat[at] * beat[at] : fabs(beat[at]);
        centre_size += squared ? centre[at] * centre[at] : fabs(centre[at]);
    }
    if (metric.form == CORRELATION)
        return gap > 0 ? 1 - (beat_size + centre_size - gap) / 2 / (sqrt(beat_size * centre_size) + TINY) : 0.0;
    if (squared) gap = sqrt(gap), beat_size = sqrt(beat_size), centre_size = sqrt(centre_size);
    double size = centre_size + metric.beat_share * beat_size + TINY;
    if (metric.form != SUM_OF_RATIOS) return metric.form == RATIO_OF_SUMS ? gap / size : gap;
    double least = SMALLEST_ELEMENT * size / (double)length;
    return sum_of_ratios(beat, centre, length, metric.beat_share, least) / (double)length;
}

EXPORT int64_t ecg_cluster_online(const double *vectors, int64_t rows, int64_t length, int64_t shifts, int64_t form,
                                  int64_t is_l2, double beat_share, int64_t averaging, double threshold,
                                  int64_t most_clusters, int64_t *clusters, int64_t beats) {
    REQUIRE(rows == beats * shifts && shifts > 0 && most_clusters > 0);
    Metric metric = {form, is_l2, beat_share};
    double *centres = calloc((size_t)(most_clusters * (length + 1)), sizeof(double));
    if (!centres) return NO_MEMORY;
    double *counts = centres + most_clusters * length;
    for (int64_t beat = 0, known = 0; beat < beats; beat++, vectors += shifts * length) {
        double least = INFINITY;
        int64_t nearest = 0, best_shift = 0;
        for (int64_t cluster = 0; cluster < known; cluster++) {
            for (int64_t shift = 0; shift < shifts; shift++) {
                double apart = distance(vectors + shift * length, centres + cluster * length, length, metric);
                if (apart < least) least = apart, nearest = cluster, best_shift = shift;
            }
        }
        if (!known || (least > threshold && known < most_clusters)) nearest = known++, best_shift = 0;
        double *centre = centres + nearest * length, members = ++counts[nearest];
        if (averaging || members == 1)
            for (int64_t at = 0; at < length; at++)
                centre[at] += (vectors[best_shift * length + at] - centre[at]) / members;
        clusters[beat] = nearest;
    }
    free(centres);
    return OK;
}
