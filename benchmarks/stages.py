"""What each stage of the lossy method adds: the encoder is run with its later stages switched off."""

from collections import ChainMap
from collections.abc import Callable
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from unittest.mock import patch

from common import markdown_table, print_figures, records

import ecgcodec
from ecgcodec.codec.block_encoder import encode_block
from ecgcodec.codec.lossy.lead_basis import LeadBasis
from ecgcodec.leads import TWELVE_LEADS
from ecgcodec.quality import Quality
from ecgcodec.record import Record

DATABASES = {"ptbdb": "PTB", "ptbxl": "PTB-XL"}
BOUNDS = {"max 25 µV": Quality("max_error_uv", 25), "RMS 10 µV": Quality("rms_uv", 10), "PRDN 2": Quality("prdn", 2)}
PLAIN_STEPS = (0.9, 1.2, 1.6)  # Times the bound. With no search, each record takes the best of these.


def unrotated(coefficients, step):
    return LeadBasis.identity(len(coefficients))


# Each stage, and what stands in for it until it is switched on.
STAGES: dict[str, dict[str, Callable[..., object]]] = {
    "Wavelet and entropy coding": {},
    "+ derived leads": {"lead_space_fit.find_derived": lambda *_: ()},
    "+ lead bases": {f"{module}.fit_lead_basis": unrotated for module in ("model_selection", "beat_fit", "hum_fit")},
    "+ mean beat, shifted and scaled": {"rate_control.beat_times": lambda *_: None},
    "+ beat basis": {"beat_fit.max_rank": lambda *_: 0},
    "+ hum": {"model_selection.find_peaks": lambda *_: []},
}


def without_descent(step: float) -> dict[str, Callable[..., object]]:
    return {"max_error._descend": lambda *_: None, "max_error._step": lambda _, bound, __: step * bound}


def sizes(unseen: list[Record], quality: Quality, stand_ins: dict[str, Callable[..., object]]) -> list[int]:
    with ExitStack() as stack:
        for name, stand_in in stand_ins.items():
            stack.enter_context(patch(f"ecgcodec.codec.lossy.encoder.{name}", stand_in))
        return [len(encode_block(record, quality).data) for record in unseen]


def column(unseen: list[Record], quality: Quality) -> list[str]:
    later = [list(STAGES.values())[stage + 1 :] for stage in range(len(STAGES))]
    totals = [sum(sizes(unseen, quality, dict(ChainMap(*stand_ins)))) for stand_ins in later]
    if quality.measure == "max_error_uv":
        tries = [sizes(unseen, quality, without_descent(step)) for step in PLAIN_STEPS]
        totals.append(sum(map(min, *tries)))
    return [f"{2 * sum(record.digital.size for record in unseen) / total:.1f}" for total in totals]


def tables(data: Path) -> str:
    columns = {}
    for database, title in DATABASES.items():
        unseen = [ecgcodec.read(path, leads=TWELVE_LEADS) for path in records(data, database)[1::2]]
        columns |= {f"{title}, {label}": column(unseen, quality) for label, quality in BOUNDS.items()}
    rows = [*STAGES, "All, but with corrections alone to hold the bound"]
    return markdown_table(["Stage", *columns], zip_longest(rows, *columns.values(), fillvalue=""))


if __name__ == "__main__":
    print_figures(tables)
