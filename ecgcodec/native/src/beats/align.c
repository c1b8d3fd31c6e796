/* Cross-correlation of beats with a template, on scaled differences of the leads. */
#include <stdlib.h>
#include <string.h>

#include "beats/beats.h"

typedef struct {
    const double *leads;  /* (signals, length) */
    const double *scales; /* (signals, blocks) */
    int64_t signals, length, blocks, span;
} Slopes;

/* Invalid samples, and those off either end, count as flat. */
static void add_window(const Slopes *slopes, int64_t position, double *total, int64_t width) {
    int64_t first = position - width / 2 - (slopes->span + 1) / 2;
    int64_t low = max_int(0, -first), high = min_int(width, slopes->length - slopes->span - first);
    int64_t block = min_int(max_int(position, 0) * slopes->blocks / slopes->length, slopes->blocks - 1);
    for (int64_t lead = 0; lead < slopes->signals; lead++) {
        const double *row = slopes->leads + lead * slopes->length,
                     scale = slopes->scales[lead * slopes->blocks + block];
        for (int64_t at = low; at < high; at++)
            total[lead * width + at] += scale * valid_step(row[first + at], row[first + at + slopes->span]);
    }
}

EXPORT int64_t ecg_add_windows(const double *leads, int64_t signals, int64_t length, const double *scales,
                               int64_t scale_signals, int64_t blocks, int64_t span, const int64_t *positions,
                               int64_t beats, double *total, int64_t total_signals, int64_t width) {
    REQUIRE(scale_signals == signals && total_signals == signals && length > 0 && blocks > 0 && span > 0);
    Slopes slopes = {leads, scales, signals, length, blocks, span};
    for (int64_t beat = 0; beat < beats; beat++) add_window(&slopes, positions[beat], total, width);
    return OK;
}

/* The lag at which `window` (signals, width + lags - 1) best matches `shape` (signals, width). `sums` has 2 * lags. */
static int64_t best_lag(const double *window, const double *shape, int64_t signals, int64_t width, int64_t lags,
                        double *sums, double *correlation) {
    double *products = memset(sums, 0, 2 * (size_t)lags * sizeof(double)), *energies = sums + lags, shape_energy = 0.0;
    for (int64_t lead = 0; lead < signals; lead++, window += width + lags - 1, shape += width) {
        double in_shape = dot(shape, shape, width);
        if (!(in_shape > 0 && dot(window, window, width + lags - 1) > 0)) continue;
        shape_energy += in_shape;
        for (int64_t lag = 0; lag < lags; lag++) {
            products[lag] += dot(window + lag, shape, width);
            energies[lag] += dot(window + lag, window + lag, width);
        }
    }
    int64_t best = lags / 2;
    *correlation = -1.0;
    for (int64_t lag = 0; lag < lags; lag++) {
        double size = sqrt(energies[lag] * shape_energy);
        if (size > 0 && products[lag] / size > *correlation) *correlation = products[best = lag] / size;
    }
    return best;
}

static void update_shape(const double *window, int64_t window_width, int64_t lag, double rate, double *shape,
                         int64_t signals, int64_t width) {
    for (int64_t lead = 0; lead < signals; lead++, window += window_width, shape += width) {
        if (!(dot(window, window, window_width) > 0)) continue;
        double share = dot(shape, shape, width) > 0 ? rate : 1.0;
        for (int64_t at = 0; at < width; at++) shape[at] += share * (window[lag + at] - shape[at]);
    }
}

EXPORT int64_t ecg_match_template(const double *leads, int64_t signals, int64_t length, const double *scales,
                                  int64_t scale_signals, int64_t blocks, int64_t span, double *shape,
                                  int64_t shape_signals, int64_t width, int64_t reach, double rate, double alike,
                                  int64_t *positions, int64_t beats, double *correlations, int64_t correlation_count) {
    REQUIRE(scale_signals == signals && shape_signals == signals && correlation_count == beats);
    REQUIRE(length > 0 && blocks > 0 && span > 0 && reach >= 0);
    Slopes slopes = {leads, scales, signals, length, blocks, span};
    int64_t lags = 2 * reach + 1, window_width = width + 2 * reach, window_size = signals * window_width;
    double *window = malloc((size_t)(window_size + 2 * lags) * sizeof(double));
    if (!window) return NO_MEMORY;
    for (int64_t beat = 0; beat < beats; beat++) {
        add_window(&slopes, positions[beat], memset(window, 0, (size_t)window_size * sizeof(double)), window_width);
        int64_t lag = best_lag(window, shape, signals, width, lags, window + window_size, &correlations[beat]);
        positions[beat] += lag - reach;
        if (rate > 0 && correlations[beat] >= alike)
            update_shape(window, window_width, lag, rate, shape, signals, width);
    }
    free(window);
    return OK;
}
