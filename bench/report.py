"""Turns a row's runs into medians and ratios, and says whether its targets are met."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from measure import Ratio, Row, Run, Sample


@dataclass(frozen=True)
class Comparison:
    ratio: Ratio
    median: float
    lowest: float
    highest: float
    met: bool | None


@dataclass(frozen=True)
class Limit:
    figure: str
    median: float
    met: bool
    at_most: float | None = None
    at_least: float | None = None


@dataclass(frozen=True)
class Result:
    name: str
    title: str
    peer: str
    comparisons: list[Comparison]
    limits: list[Limit]
    peak_mib_under: int | None
    peak_met: bool | None
    runs: list[Run]


def compare(ratio: Ratio, runs: list[Run]) -> Comparison:
    pairs = [(run.lcc.figures[ratio.figure], run.peer.figures[ratio.figure]) for run in runs]
    values = [peer / lcc if ratio.inverted else lcc / peer for lcc, peer in pairs]
    middle, met = median(values), None
    if ratio.at_least is not None:
        met = middle >= ratio.at_least
    elif ratio.at_most is not None:
        met = middle <= ratio.at_most
    return Comparison(ratio, middle, min(values), max(values), met)


def check_limit(figure: str, at_most: float, runs: list[Run]) -> Limit:
    middle = median(run.lcc.figures[figure] for run in runs)
    return Limit(figure, middle, middle <= at_most, at_most=at_most)


def check_floor(figure: str, at_least: float, runs: list[Run]) -> Limit:
    middle = median(run.lcc.figures[figure] for run in runs)
    return Limit(figure, middle, middle >= at_least, at_least=at_least)


def summarize(row: Row, runs: list[Run]) -> Result:
    limit = row.peak_mib_under
    peak_met = None if limit is None else max(run.lcc.peak_mib or 0 for run in runs) < limit
    comparisons = [compare(ratio, runs) for ratio in row.ratios]
    limits = [check_limit(figure, at_most, runs) for figure, at_most in row.limits.items()]
    limits += [check_floor(figure, at_least, runs) for figure, at_least in row.floors.items()]
    return Result(row.name, row.title, row.peer, comparisons, limits, limit, peak_met, runs)


def describe(result: Result) -> str:
    lines = [
        f"{result.name}: {result.title} (median of {len(result.runs)})",
        f"  lcc: {describe_side([run.lcc for run in result.runs])}",
        f"  peer, {result.peer}: {describe_side([run.peer for run in result.runs])}",
        *map(describe_comparison, result.comparisons),
        *map(describe_limit, result.limits),
    ]
    if result.peak_met is not None:
        lines.append(f"  peak memory under {result.peak_mib_under} MiB: {verdict(result.peak_met)}")
    return "\n".join(lines) + "\n"


def describe_side(samples: Sequence[Sample]) -> str:
    runs = [{**s.figures, "cpu_s": s.cpu_s, "peak_mib": s.peak_mib} for s in samples]
    columns = {name: [v for run in runs if (v := run[name]) is not None] for name in runs[0]}
    return ", ".join(f"{name} {median(values):.4g}" for name, values in columns.items() if values)


def describe_comparison(comparison: Comparison) -> str:
    ratio = comparison.ratio
    text = (
        f"  {ratio.figure}, {'peer/lcc' if ratio.inverted else 'lcc/peer'}: "
        f"{comparison.median:.2f} ({comparison.lowest:.2f} to {comparison.highest:.2f})"
    )
    if comparison.met is None:
        return text
    target = f"at most {ratio.at_most}" if ratio.at_least is None else f"at least {ratio.at_least}"
    return f"{text}; {target}: {verdict(comparison.met)}"


def describe_limit(limit: Limit) -> str:
    target = f"at most {limit.at_most}" if limit.at_least is None else f"at least {limit.at_least}"
    return f"  {limit.figure}: {limit.median:g}; {target}: {verdict(limit.met)}"


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
