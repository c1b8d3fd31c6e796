"""The section "Layers" of docs/format-lossy.md, written from that page alone."""

import json
import math
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
from core.page_stream import clip, need

ROOT = Path(__file__).parents[2]
NETWORK = json.loads((ROOT / "ecgcodec/codec/lossy/entropy/network.json").read_text(encoding="utf-8"))
BAND_INPUTS, INPUTS, SIZES, SIGNS = (np.array(NETWORK[key]) for key in ("band_inputs", "inputs", "sizes", "signs"))
RESIDUAL, MEAN, VECTOR, WEIGHTS, HUM, INTERVALS = range(6)
PHASE, OFFSET, GUIDE, NOVELTY = range(4)
RATIOS = list(accumulate(range(704), lambda r, _: r * 0.9844964370054085, initial=1.0))
MARGIN = 3  # Zeros after each row, which negative indices reach too.


def log(v):
    v = min(int(v), 8191) + 1
    o = v.bit_length() - 1
    return 16 * o + (16 * v >> o) - 16


def signed_log(v):
    size = 2 * (log(abs(v) + 15) - 64)
    return -size if v < 0 else size


def probability(logit):
    r = RATIOS[abs(logit)]
    u = math.floor(65536 * r / (1 + r) + 0.5)
    return u if logit < 0 else 65536 - u


def bands_of(length):
    """The first place and the end of each of the wavelet's bands."""
    ends = [length]
    while ends[0] > 2:
        ends.insert(0, (ends[0] + 1) // 2)
    return list(pairwise([0, *ends]))


def no_context(columns):
    return np.zeros((4, columns), int)


def read_layer(stream, kind, rows, columns, octave=0, context=None, group_starts=()):
    bands = [(0, columns)] if kind in (WEIGHTS, INTERVALS) else bands_of(columns)
    context = no_context(columns) if context is None else context
    significant = [len(bands) - total for total in accumulate(stream.signed(rows, 0))]
    need(all(0 <= count <= len(bands) for count in significant))
    values, before = np.zeros((rows, columns), np.int64), Band(rows, columns, context, None)
    for number, (first, end) in enumerate(bands):
        band = Band(rows, end - first, context[:, first:end], before)
        for row in range(rows):
            if number < significant[row]:
                band_inputs = [
                    *(64 * (kind == each) for each in range(6)),
                    16 * max(-4, octave - (len(bands) - 1 - number)),
                    log(row),
                    log(band.mean_magnitude(row - 1)),
                    log(before.mean_magnitude(row)),
                    log(sum(band.across) // band.length),
                    128 if number == 0 else 64 * (number in group_starts),
                    64 * (number == significant[row] - 1),
                ]
                values[row, first:end] = SubbandRow(band, row, band_inputs).read(stream)
        before = band
    return values


class Band:
    def __init__(self, rows, length, context, before):
        self.length, self.context, self.before = length, context.tolist(), before
        self.history = [[0] * (length + MARGIN) for _ in range(rows + 1)]  # H. Row -1 stays zero.
        self.across, self.shared = [0] * (length + MARGIN), [0] * 128

    def mean_magnitude(self, row):
        return 256 * sum(map(abs, self.history[row])) // self.length


class SubbandRow:
    def __init__(self, band, row, band_inputs):
        self.band, self.row, self.bias = band, row, band_inputs @ BAND_INPUTS
        self.here, self.up, self.above = band.history[row], band.before.history[row], band.before.across
        self.phase, self.offset, self.guide, self.novelty = band.context
        self.own, self.trackers = [0] * 128, [0] * (2 + row)  # with_lag1, with_lag2, then each with_row.
        self.fast = self.slow = 0

    def read(self, stream):
        band, values = self.band, [0] * self.band.length
        i = longest = threshold = logit = 0
        while i < band.length:
            ends_run = run = 0
            while run < longest and i + run < band.length and self.activity(i + run) <= threshold:
                self.decay(i + run, 0)
                run += 1
            if run:
                ends_run = stream.bit(probability(min(logit + (11 * log(run - 1) >> 2), 0)))
                i += first_nonzero(stream, run) if ends_run else run
                if i == band.length:
                    break
            hidden = np.minimum(np.maximum(self.bias + self.inputs(i) @ INPUTS >> 6, 0), 4095)
            if not ends_run:
                logit = size_logit(hidden, 0, 0)
            if ends_run or stream.bit(probability(logit)):
                signs = np.minimum(np.maximum(self.sign_inputs(i) @ SIGNS >> 6, -16383), 16383)
                values[i] = read_value(stream, hidden, clip(int(signs @ hidden) >> 10, -704, 704))
                self.here[i], longest = clip(values[i], -255, 255), 0
                self.learn(i)
            else:
                longest, threshold = 1 << (-logit >> 6) if logit < -192 else 0, self.activity(i) + 32
            self.decay(i, abs(self.here[i]))
            i += 1
        band.across = [old + 64 * abs(new) - (old >> 2) for old, new in zip(band.across, self.here, strict=True)]
        band.shared = [old + (new - old >> 2) for old, new in zip(band.shared, self.own, strict=True)]
        return values

    def activity(self, i):
        return self.band.across[i] + self.above[i >> 1] + (self.own[self.phase[i]] >> 8) + self.guide[i]

    def decay(self, i, size):
        self.fast += (size << 13) - (self.fast >> 3)
        self.slow += (size << 10) - (self.slow >> 6)
        self.own[self.phase[i]] += (size << 12) - (self.own[self.phase[i]] >> 4)

    def inputs(self, i):
        here, up, last, across = self.here, self.up, self.band.history[self.row - 1], self.band.across
        h, d, p = i >> 1, 1 if i % 2 else -1, self.phase[i]
        sizes = (
            4 * abs(here[i - 1]),
            4 * abs(here[i - 2]),
            self.fast >> 10,
            self.slow >> 8,
            4 * abs(up[h]),
            4 * abs(up[h + d]) + 2 * abs(up[h - d]),
            4 * abs(last[i]),
            2 * (abs(last[i - 1]) + abs(last[i + 1])),
            across[i] >> 3,
            across[i - 1] + across[i - 2] >> 4,
            across[i + 1] + across[i + 2] >> 4,
            2 * self.above[h] + self.above[h + d] >> 4,
            self.own[p] >> 9,
            self.band.shared[p] >> 9,
        )
        return [*map(log, sizes), self.guide[i], self.offset[i], log(min(i, 255)), self.novelty[i]]

    def neighbours(self, row, i):
        here, up, h = self.band.history[row], self.band.before.history[row], i >> 1
        return here[i - 3], here[i - 2], here[i - 1], up[h - 1], up[h], up[h + 1]

    def sign_inputs(self, i):
        here, up, h, d = self.here, self.up, i >> 1, 1 if i % 2 else -1
        correlation, vote, energy, mine = 0, 0, 2, self.neighbours(self.row, i)
        for q in range(self.row):
            if v := self.band.history[q][i]:
                theirs = self.neighbours(q, i)
                correlation += v * sum(x * z for x, z in zip(theirs, mine, strict=True))
                energy += v * v + sum(x * x for x in theirs)
                vote += v * self.trackers[2 + q]
        sign_inputs = (
            *(16 * v for v in (here[i - 1], here[i - 2], up[h], up[h + d], up[h - d])),
            64 * correlation // energy,
            vote >> 6,
            here[i - 1] * self.trackers[0] >> 6,
            here[i - 2] * self.trackers[1] >> 6,
            16 * here[i - 3],
        )
        return [*map(signed_log, sign_inputs)]

    def learn(self, i):
        others = self.here[i - 1], self.here[i - 2], *(self.band.history[q][i] for q in range(self.row))
        for which, other in enumerate(others):
            if other:
                self.trackers[which] += (4096 if other * self.here[i] > 0 else -4096) - self.trackers[which] >> 5


def first_nonzero(stream, run):
    place = 0
    while run > 1:
        half = run >> 1
        if stream.bit(65536 * half // run):
            run = half
        else:
            place, run = place + half, run - half
    return place


def size_logit(hidden, k, agreement):
    j = min(k, 11)
    return clip((int(SIZES[j] @ hidden) >> 10) + (NETWORK["agreement"][j] * agreement >> 8), -704, 704)


def read_value(stream, hidden, sign_logit):
    sign, k = 1 if stream.bit(probability(sign_logit)) else -1, 1
    while k < 120 and stream.bit(probability(size_logit(hidden, k, sign * sign_logit))):
        k += 1
    return sign * (k if k < 4 else (2 + k % 2 << k // 2 - 1) + stream.plain(k // 2 - 1))
