"""A result in a few lines, as text for a terminal and as HTML for a notebook."""

import math
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from lsv.calibration.results import AssetResult, Result
from lsv.diagnostics import Notice
from lsv.display.tables import Table, asset_table, expiry_table, price_table, total_table
from lsv.pricing.results import PricingResult

MOST_ROWS = 20
MOST_WARNINGS = 5
LINE_WIDTH = 160
COLOURS = {"converged": "#1f9d5c", "unchecked": "#c98a00", "inaccurate": "#d9362b"}


@dataclass(frozen=True)
class Digest:
    """`details` is a table that only the HTML has room for, with its title."""

    kind: str
    status: str
    label: str | None
    lines: list[str]
    warnings: tuple[Notice, ...]
    table: Table | None = None
    details: tuple[str, Table] | None = None

    def text(self) -> str:
        warnings, notes = self._by_level()
        lines = [*self.lines, *_aligned(self.table)]
        lines += [
            textwrap.shorten(f"warning {each.code}: {each.message}", LINE_WIDTH, placeholder=" …")
            for each in warnings[:MOST_WARNINGS]
        ]
        for title, rest in (("more warnings", warnings[MOST_WARNINGS:]), ("notes", notes)):
            lines += [f"{title}: {', '.join(dict.fromkeys(each.code for each in rest))}"] if rest else []
        title = f"{self.kind}{f' {self.label!r}' if self.label else ''}: {self.status}"
        return "\n  ".join(map(_printable, [title, *lines]))

    def html(self) -> str:
        warnings, notes = self._by_level()
        colour = COLOURS.get(self.status, "inherit")
        title = f'{self.kind}: <span style="color:{colour}">{escape(self.status)}</span>'
        parts = [
            f"<div><b>{title}</b> {escape(self.label or '')}</div>",
            *(f"<div>{escape(line)}</div>" for line in self.lines),
            _html_table(self.table) if self.table else "",
            _html_notices(warnings),
            _folded(self.details[0], _html_table(self.details[1])) if self.details else "",
            _folded(f"Notes ({len(notes)})", _html_notices(notes)) if notes else "",
        ]
        # The classes keep a notebook from reading users' dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid {colour};'
            f'padding-left:10px;line-height:1.5">{"".join(parts)}</div>'
        )

    def _by_level(self) -> tuple[list[Notice], list[Notice]]:
        notes = [each for each in self.warnings if each.level == "note"]
        return [each for each in self.warnings if each.level != "note"], notes


def digest_of(result: Result | PricingResult) -> Digest:
    if isinstance(result, PricingResult):
        lines = [_subject(result.calibration), f"{result.paths:,} paths"]
        is_total = result.total and not result.trades[0].greeks
        table = total_table(result) if is_total else price_table(result)
        lines += [f"the total of {len(result.trades):,} trades"] if is_total else []
        return Digest("Pricing", result.status, result.calibration.label, lines, result.warnings, table)
    lines = [*_deciding_numbers(result), _subject(result)]
    if isinstance(result, AssetResult):
        lines += _model_lines(result)
    return Digest(
        type(result).__name__,
        result.status,
        result.label,
        lines,
        result.warnings,
        None if isinstance(result, AssetResult) else asset_table(result),
        ("Errors by expiry", expiry_table(result)) if result.repricing else None,
    )


def _deciding_numbers(result: Result) -> list[str]:
    if not result.repricing:
        return ["the spots have the given correlation"]
    summary, numerics = result.repricing.summary, result.numerics
    lines = ["the quotes were not repriced"]
    if math.isfinite(summary.core_rms_bp):
        core, counted = f"{summary.core_rms_bp:.1f}", f"{summary.counted_bp:.1f}"
        bias = "" if core == counted else f", {counted} with step bias"
        lines = [f"core error {core} bp{bias} (tolerance {numerics.tolerance_bp:.3g})"]
    if math.isfinite(summary.market_miss):
        lines[0] += (
            f"; market miss {summary.market_miss:.2%} (tolerance {100 * numerics.market_tolerance:g}%)"
        )
    if math.isfinite(summary.rms_bp):
        lines.append(f"over all quotes: rms {summary.rms_bp:.1f} bp, max abs {summary.max_abs_bp:.1f} bp")
    if math.isfinite(summary.likely_rms_bp):
        lines[-1] = f"likely true core error {summary.likely_rms_bp:.1f} bp; {lines[-1]}"
    return lines


def _subject(result: Result) -> str:
    curves, own = (
        result.curves,
        [result.repricing] if result.repricing else [m.repricing for m in result.members],
    )
    quotes = np.concatenate([repricing.quotes.expiry for repricing in own])
    expiries = len(np.unique(quotes))
    return (
        f"{'index' if result.names else 'spot'} {curves.spot:.8g}"
        f"{f' as of {curves.as_of}' if curves.as_of else ''}; "
        f"{len(quotes):,} quote{'s' * (len(quotes) != 1)}, "
        f"{expiries} {'expiry' if expiries == 1 else 'expiries'}; horizon {curves.times[-1]:.4g}y"
    )


def _model_lines(result: AssetResult) -> list[str]:
    fit = result.model_fit
    lines = [] if result.model else ["a variance process of your own"]
    for part in filter(None, (result.model, result.short_rate, result.foreign_rate)):
        errors = fit.std_errors if fit and part is result.model else {}
        values = [
            f"{name} {'by time' if isinstance(value, dict) else _cell(value, 4)}"
            + (f" ± {errors[name]:.2g}" if name in errors else "")
            for name, value in part.model_dump(exclude={"type"}, exclude_none=True).items()
        ]
        title = f"foreign {part.type}" if part is result.foreign_rate else part.type
        lines.append(": ".join(filter(None, (title, ", ".join(values)))))
    return lines + (
        [f"fitted; without a leverage it is {fit.rms_bp:.1f} bp rms from the quotes"] if fit else []
    )


def _cell(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}" if math.isfinite(value) else "-"
    return "" if value is None else str(value)


def _cells(table: Table) -> tuple[list[list[str]], list[str]]:
    """The headings and first rows as text, and a line on any rows that are left."""

    def text(heading: str, value: Any) -> str:
        if heading.endswith("_bp") and math.isfinite(value):
            return f"{value:.1f}"
        return _cell(value, {"std_error": 2, "expiry": 4}.get(heading, 6))

    columns = [
        [heading, *(text(heading, cell) for cell in column[:MOST_ROWS])] for heading, column in table.items()
    ]
    left = max(map(len, table.values())) - MOST_ROWS
    return [list(row) for row in zip(*columns, strict=True)], [f"and {left:,} more rows"] if left > 0 else []


def _aligned(table: Table | None) -> list[str]:
    if not table:
        return []
    rows, rest = _cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.rjust, row, widths)) for row in rows] + rest


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _html_table(table: Table) -> str:
    (headings, *rows), rest = _cells(table)

    def line(tag: str, cells: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>{''.join(rest)}"


def _html_notices(notices: list[Notice]) -> str:
    items = "".join(f"<li><b>{escape(each.code)}</b> {escape(each.message)}</li>" for each in notices)
    return f"<ul>{items}</ul>" if items else ""


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"
