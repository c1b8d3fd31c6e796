"""What the encoder found in a block, in words."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from ecgcodec.codec.lossless.layer import Layer
from ecgcodec.codec.lossless.payload import Plan
from ecgcodec.codec.lossless.upsampling import Curve

_CURVES: dict[int, str] = {
    Curve.HOLD: "repeating samples",
    Curve.LINEAR: "linear interpolation",
    Curve.SPLINE: "a cubic spline",
    Curve.CONVOLUTION: "cubic convolution",
}


def findings(plan: Plan, names: Sequence[str]) -> tuple[str, ...]:
    """Records from one exporter give the same words, so that an archive can count them."""
    leads_by_finding = defaultdict(list)
    if plan.coarse and plan.upsampling:
        stride, period, _, curve, _ = plan.upsampling
        leads_by_finding[f"upsampled from {stride}/{period} of the rate by {_CURVES[curve]}"] = [*plan.coarse.leads]
    for layer in filter(None, (plan.coarse, plan.full)):
        for lead, finding in _layer_findings(layer, names):
            leads_by_finding[finding].append(lead)
    return tuple(f"{_listed(sorted(leads), names)}: {finding}" for finding, leads in leads_by_finding.items())


def _layer_findings(layer: Layer, names: Sequence[str]) -> Iterator[tuple[int, str]]:
    for lead, relation in layer.relations.items():
        sources = dict.fromkeys(names[source] for source in (relation.first, relation.second))
        yield lead, f"derived from {' and '.join(sources)}"
    for lead in layer.with_lines:
        yield lead, "drawn as straight lines between kept samples"
    for lead, grid in layer.grids.items():
        yield lead, f"{'partly on' if grid.is_partial else 'on'} a grid of {grid.step:.4g} steps"


def _listed(leads: Sequence[int], names: Sequence[str]) -> str:
    return "all leads" if len(leads) == len(names) > 1 else ", ".join(names[lead] for lead in leads)
