"""The section "The lossy method" of docs/format-lossy.md, written from that page alone.

Python's `sum` adds numpy's floats and arrays one by one, in order, as the page asks. numpy's own sums do not.
"""

import math
from itertools import accumulate, pairwise

import numpy as np
from core.page_layers import (
    GUIDE,
    HUM,
    INTERVALS,
    MEAN,
    NOVELTY,
    OFFSET,
    PHASE,
    RESIDUAL,
    VECTOR,
    WEIGHTS,
    bands_of,
    log,
    no_context,
    read_layer,
)
from core.page_stream import Stream, clip, need

STANDARD_RULES = [(2, 0, 1, -2, 2), (3, 0, 1, -1, -1), (4, 0, 1, 2, -1), (5, 0, 1, -1, 2)]


def decode_lossy(payload, leads, n, fs):
    """Whole numbers as floats, (leads, n), not yet clipped."""
    need(leads <= 24 and n >= 1)
    stream = Stream(payload)
    samples = np.floor(read_unrounded(stream, leads, n, fs) + 0.5)
    add_corrections(stream, samples)
    stream.finish()
    return samples


def read_unrounded(stream, leads, n, fs):
    axes, free = read_lead_space(stream, leads)
    beats = Beats(stream, leads, free, n, fs) if stream.number(0, 1) else None
    hum = [read_tone(stream, free, n) for _ in range(stream.number(0, 6))]
    y = read_residual(stream, leads, free, n, fs, beats.residual_context(n) if beats else None)
    if beats:
        beats.add_to(y[:free])
    for cosine, sine in hum:
        y[:free] += cosine
        y[:free] += sine
    x = sum(np.outer(axis, row) for axis, row in zip(axes, y, strict=True))
    add_edge_corrections(stream, x, fs)
    return x


def step_of(code):
    return (256 + code % 256) * 2.0 ** (code // 256 - 16)


def octave_of(fs):
    return clip(math.frexp(fs)[1] - 2, 0, 11)


def cosine_and_sine(t):
    return (1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)


def read_lead_space(stream, leads):
    codes = list(accumulate(stream.signed(leads, 0)))
    need(all(0 <= code <= 639 for code in codes))
    scale = np.array([step_of(2048 + 16 * code) for code in codes])
    choice = stream.number(1, 2)
    rules = STANDARD_RULES if choice == 1 else []
    if choice == 2:
        numbers = stream.signed(5 * stream.number(2, leads), 2, max(leads, 4))
        rules = [numbers[at : at + 5] for at in range(0, len(numbers), 5)]
    derived = [rule[0] for rule in rules]
    need(len(set(derived)) == len(derived))
    need(all(0 <= a < b < lead < leads and not {a, b} & set(derived) for lead, a, b, _, _ in rules))
    order = [lead for lead in range(leads) if lead not in derived] + derived
    axes = np.diag(1 / scale)[order]
    for lead, a, b, p, q in rules:
        axes[order.index(a), lead], axes[order.index(b), lead] = p / 2 / scale[lead], q / 2 / scale[lead]
    for i in range(leads):
        for j in range(i):
            axes[i] -= sum(axes[i] * axes[j]) * axes[j]
        axes[i] /= math.sqrt(sum(axes[i] * axes[i])) or 1
    return axes * scale, leads - len(rules)


def read_basis(stream, free):
    basis = np.eye(free)
    for j, precision in enumerate(stream.list(stream.number(2, free - 1), 2, 20) if free > 1 else []):
        for i, tangent in enumerate(stream.signed(free - j - 1, max(precision - 2, 0), 2**precision), j + 1):
            c, s = cosine_and_sine(tangent / 2**precision)
            basis[j], basis[i] = c * basis[j] + s * basis[i], c * basis[i] - s * basis[j]
    return basis


def mix(values, step, basis):
    return sum(np.outer(direction, row * step) for row, direction in zip(values, basis, strict=True))


def invert_wavelet(rows):
    rows = rows.copy()
    for middle, end in bands_of(rows.shape[1])[1:]:
        low, high = rows[:, :middle] * 0.869864451624781, rows[:, middle:end] * 1.149604398860241
        i, j = np.arange(middle), np.arange(end - middle)
        for update, predict in (0.443506852043971, 0.882911075530934), (-0.052980118572961, -1.586134342059924):
            low = low + -update * (high.take(i - 1, 1, mode="clip") + high.take(i, 1, mode="clip"))
            high = high + -predict * (low.take(j, 1) + low.take(j + 1, 1, mode="clip"))
        rows[:, 0:end:2], rows[:, 1:end:2] = low, high
    return rows


def levels_of(length):
    """Each level's first place and end. Band 0 has no level."""
    return dict(enumerate(bands_of(length)[:0:-1], 1))


def magnitudes_of(values):
    return np.minimum(np.minimum(abs(values), 512).sum(0), 512)


def logs(values):
    return np.array([log(value) for value in values])


def intervals_of(residuals, usual, taps):
    recent = [usual] * 7
    for residual in residuals:
        middle = sorted(recent)[3]
        deviations = [interval - middle for interval in recent]
        total = 4 + sum(
            tap * distance for tap, distance in zip(taps, deviations, strict=False) if abs(distance) <= middle >> 3
        )
        recent = [clip(residual + middle + (total >> 3), 0, 2**30), *recent[:6]]
        yield recent[0]


class Beats:
    def __init__(self, stream, leads, free, n, fs):
        count = 2 + stream.number(4, min(n, 2**17 - 2))
        width, first, usual = stream.list(3, 9, 2 * n)
        lead_in, self.fade = stream.list(2, 6, width)
        need(width <= n and first >= 1 and self.fade >= 1)
        taps = stream.signed(stream.number(1, 4), 2, 16)
        intervals = list(intervals_of(read_layer(stream, INTERVALS, 1, count - 1)[0].tolist(), usual, taps))
        self.starts = list(accumulate(intervals, initial=first - width))
        need(min(intervals) >= self.fade and self.starts[-1] < n)
        self.width, self.whole_rate = width, max(math.floor(fs), 1)
        self.basis = read_basis(stream, free)
        self.mean_step, self.weight_step = (step_of(16 * code) for code in stream.list(2, 8, 767))
        rank = stream.number(2, min(64, count, 2**23 // (leads * width)))
        self.read_shapes(stream, rank, lead_in, octave_of(fs))
        self.weights = read_layer(stream, WEIGHTS, 2 + rank, count)

    def read_shapes(self, stream, rank, lead_in, octave):
        self.context = context = no_context(self.width)
        for level, (first, end) in levels_of(self.width).items():
            distance = (2 * np.arange(end - first) + 1 << level - 1) - lead_in
            context[OFFSET, first:end] = logs(np.minimum(abs(distance) * 128 // self.whole_rate, 255)) * np.where(
                distance > 0, 1, -1
            )
        self.mean = read_layer(stream, MEAN, len(self.basis), self.width, octave, context)
        context[GUIDE] = logs(magnitudes_of(self.mean))
        self.vectors, e = [], np.zeros(self.width, int)
        for _ in range(rank):
            context[NOVELTY] = logs(e)
            self.vectors.append(read_layer(stream, VECTOR, len(self.basis), self.width, octave, context))
            e = e - (e + 3 >> 2) + 2 * magnitudes_of(self.vectors[-1])

    def residual_context(self, n):
        context, novelties = no_context(n), logs(magnitudes_of(self.weights))
        for level, (first, end) in levels_of(self.width).items():
            band = context[:, slice(*levels_of(n)[level])]
            band[OFFSET] = 128
            offset, g = self.context[OFFSET, first:end], np.pad(self.context[GUIDE, first:end], 1, "edge")
            guide = 2 * g[1:-1] + g[:-2] + g[2:] >> 2
            c = next(c for c in range(64) if self.whole_rate >> level + c <= 126)
            places = [start + 2 ** (level - 1) - 1 >> level for start in self.starts]
            for (begin, stop), novelty in zip(pairwise([*places, n]), novelties, strict=True):
                i = np.arange(max(-begin, 0), min(end - first, stop - begin, band.shape[1] - begin))
                band[PHASE, begin + i], band[OFFSET, begin + i] = np.minimum(1 + (i >> c), 127), offset[i]
                band[GUIDE, begin + i], band[NOVELTY, begin + i] = guide[i], novelty
        return context

    def add_to(self, y):
        mean = invert_wavelet(mix(self.mean, self.mean_step, self.basis))
        slope = np.zeros_like(mean)
        slope[:, 2:-2] = 6 * (mean[:, 3:-1] - mean[:, 1:-3]) - (mean[:, 4:] - mean[:, :-4])
        vectors = [slope, mean, *(invert_wavelet(mix(vector, 1.0, self.basis)) for vector in self.vectors)]
        energies = [sum(sum(vector * vector)) for vector in vectors]
        vectors = [v * (1 / math.sqrt(e) if e else 0) for v, e in zip(vectors, energies, strict=True)]
        ends = [min(self.width, after - start + self.fade) for start, after in pairwise(self.starts)] + [self.width]
        for start, end, weights in zip(self.starts, ends, self.weights.T, strict=True):
            window = np.ones(end)
            for u in range(self.fade):
                x = (u + 0.5) / self.fade
                window[u] *= x * x * (3 - 2 * x)
                window[end - 1 - u] *= x * x * (3 - 2 * x)
            shape = sum((w * self.weight_step * vector for w, vector in zip(weights, vectors, strict=True)), mean)
            u = np.arange(max(-start, 0), min(end, y.shape[1] - start))
            y[:, start + u] += window[u] * shape[:, u]


def read_tone(stream, free, n):
    """The cosine's and the sine's share of each free axis."""
    frequency_code, h, code = stream.number(17, 2**23), 4 + stream.number(3, 19), stream.number(7, 767)
    basis = read_basis(stream, free)
    values = read_layer(stream, HUM, 2 * free, (n - 1 >> h) + 2, 4)
    (c, s), waves = cosine_and_sine(frequency_code / 2**18), [(1.0, 0.0)]
    while len(waves) < n:
        a, b = waves[-1]
        waves.append((c * a - s * b, s * a + c * b))
    point, i = np.divmod(np.arange(n), 2**h)
    envelopes = [invert_wavelet(mix(values[odd::2], step_of(16 * code), basis)) for odd in (0, 1)]
    return [
        (e[:, point] + (e[:, point + 1] - e[:, point]) / 2**h * i) * wave
        for e, wave in zip(envelopes, np.transpose(waves), strict=True)
    ]


def read_residual(stream, leads, free, n, fs, context):
    bands = bands_of(n)
    starts = list(accumulate((gap + 1 for gap in stream.list(stream.number(1, len(bands) - 1), 2)), initial=0))
    need(starts[-1] < len(bands))
    bases = [read_basis(stream, free) for _ in starts]
    step = step_of(stream.number(12, 12287))
    values = read_layer(stream, RESIDUAL, leads, n, octave_of(fs), context, starts)
    y = values * step
    for (first, end), basis in zip(pairwise([*(bands[start][0] for start in starts), n]), bases, strict=True):
        y[:free, first:end] = mix(values[:free, first:end], step, basis)
    return invert_wavelet(y)


def add_edge_corrections(stream, x, fs):
    (leads, n), edges = x.shape, stream.number(0, 3)
    m = max(1, math.floor(min(fs / 25, n // 2)))
    for flag, from_edge in (1, x), (2, x[:, ::-1]):
        if edges & flag:
            from_edge[:, :m] += np.outer(stream.signed(leads, 3, 2**40), (m - np.arange(m)) / m)


def add_corrections(stream, samples):
    if count := stream.number(3, samples.size):
        leads = len(samples)
        quanta = list(accumulate([stream.number(5), *stream.signed(leads - 1, 0)]))
        skips = stream.list(count, (samples.size // count).bit_length() - 1)
        ends = list(accumulate(skip + 1 for skip in skips))
        need(all(1 <= quantum <= 2**33 for quantum in quanta) and ends[-1] <= samples.size)
        for end, multiple in zip(ends, stream.signed(count, 1, 2**29), strict=True):
            time, lead = divmod(end - 1, leads)
            samples[lead, time] += multiple * quanta[lead]
