/* Heart cycles, and the running mean of earlier cycles that the predictor draws on. */
#include <stdlib.h>

#include "lossless/predictor.h"

enum { MEAN_BITS = 4 }; /* The means are kept this much finer than the history. */
enum { DIFFERENCE_LIMIT = 1 << 25, GAIN_BITS = 12, FIRST_GAIN = 2730, LEAST_GAIN = 160 };

/* Samples before the first cycle count from so early that the template and the QRS window are long past. */
Run first_run(int64_t n) { return (Run){.origin = -4 * n}; }

bool next_run(const Cycles *cycles, int64_t n, Run *run) {
    int64_t start = run->start = run->stop;
    while (run->next_cycle < cycles->count && cycles->starts[run->next_cycle] <= start)
        run->origin = cycles->starts[run->next_cycle++];
    int64_t phase = start - run->origin, stop = min_int(start + LONGEST_RUN, n);
    if (run->next_cycle < cycles->count) stop = min_int(stop, cycles->starts[run->next_cycle]);
    if (phase < cycles->qrs_stop)
        stop = min_int(stop, run->origin + (phase < cycles->qrs_start ? cycles->qrs_start : cycles->qrs_stop));
    run->stop = stop;
    run->in_qrs = cycles->qrs_start <= phase && phase < cycles->qrs_stop;
    return start < n;
}

/* The caller frees `template->means`. */
int64_t open_template(Template *template, const Cycles *cycles, int64_t n) {
    REQUIRE(0 <= cycles->span && cycles->span <= 2 * n);
    template->span = cycles->count ? cycles->span : 0;
    template->means = calloc(2 * (size_t) template->span + 1, sizeof(int32_t));
    if (!template->means) return NO_MEMORY;
    template->gains = template->means + template->span;
    for (int64_t phase = 0; phase < template->span; phase++) template->gains[phase] = FIRST_GAIN;
    return OK;
}

/* Copy the template along a run and a little past it. Return the largest size in that. */
int64_t lay_template(const Template *template, const Run *run, int32_t *row) {
    int64_t origin = run->origin, stop = run->stop + TEMPLATE_TAPS_AHEAD;
    int64_t known = clamp_int(origin + template->span, run->start, stop);
    int32_t peak = 0;
    for (int64_t at = run->start; at < known; at++) {
        row[at] = template->means[at - origin] >> MEAN_BITS;
        peak = abs(row[at]) > peak ? abs(row[at]) : peak;
    }
    for (int64_t at = known; at < stop + LANES; at++) row[at] = 0; /* Padded sums read this far. */
    return peak;
}

/* The gain falls about as one over the number of cycles. */
void update_template(Template *template, const Run *run, const int32_t *restrict differences) {
    int32_t *restrict means = template->means, *restrict gains = template->gains;
    int64_t origin = run->origin, stop = min_int(run->stop - origin, template->span);
    for (int64_t phase = run->start - origin; phase < stop; phase++) {
        int32_t difference = differences[origin + phase], gain = gains[phase];
        difference = difference < -DIFFERENCE_LIMIT ? -DIFFERENCE_LIMIT : difference;
        difference = difference > DIFFERENCE_LIMIT ? DIFFERENCE_LIMIT : difference;
        /* error * gain >> GAIN_BITS, in two halves that each fit an int32. */
        int32_t error = difference * (1 << MEAN_BITS) - means[phase];
        means[phase] += (error >> GAIN_BITS) * gain + ((error & ((1 << GAIN_BITS) - 1)) * gain >> GAIN_BITS);
        gain -= 5 * gain * gain >> (GAIN_BITS + 3);
        gains[phase] = gain > LEAST_GAIN ? gain : LEAST_GAIN;
    }
}
