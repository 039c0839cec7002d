"""Numbers and tables for a terminal and for a notebook."""

import html
import math
from collections.abc import Iterable, Sequence

_FEWEST_DIGITS, _EXACT_DIGITS, _MOST_DIGITS = 3, 6, 15


def rounded(number: float, width: float) -> str:
    """To the decimal place that gives `width` two digits."""
    digits = _EXACT_DIGITS
    if number and width and math.isfinite(number) and math.isfinite(width):
        digits = math.floor(math.log10(abs(number))) - math.floor(math.log10(width)) + 2
    return f"{float(f'{number:.{min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS)}g}'):.{_MOST_DIGITS}g}"


def aligned(rows: Iterable[Sequence[str]]) -> str:
    """A table with its columns lined up."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(title: str, header: Sequence[str] = (), rows: Iterable[Sequence[str]] = (), footer: str = "") -> str:
    """HTML in which every text shows as it was written: as no markup, and as no formula between dollar signs."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>" if header else ""
    below = f"<p>{html.escape(footer)}</p>" if footer else ""
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>{table}{below}</div>'
