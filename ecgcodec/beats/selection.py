"""Which signals of a record show its heartbeats."""

import re
from collections.abc import Sequence

from ecgcodec.header import Signal
from ecgcodec.leads import standard_name

# Monitors and sleep recorders store these in volts too.
_OTHER_SIGNALS = re.compile(r"(?<![a-z])(?:resp|pleth|ppg|abp|art|pap|cvp|icp|bp|spo2|eeg|emg|eog|flow|snor)", re.I)
_ECG = re.compile(r"e[ck]g|^ml", re.I)


def ecg_leads(signals: Sequence[Signal]) -> list[int]:
    """The positions of the signals that may be ECG: those named as ECG, and voltages not named as something else.

    A signal of unknown unit counts as a voltage. Where nothing may be ECG the list is empty.
    """
    return [
        position
        for position, signal in enumerate(signals)
        if standard_name(signal.name)
        or _ECG.search(signal.name)
        or ((signal.step_uv is not None or not signal.unit) and not _OTHER_SIGNALS.search(signal.name))
    ]
