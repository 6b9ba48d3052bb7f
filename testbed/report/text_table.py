"""A table of finished text, for terminals, notebooks and papers. All text given stays text."""

import html
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from testbed.report.page import TableCell

PAD = "\u2007"
"""A space as wide as a digit, which lines up the parts of a cell."""
COMMA_PAD = "\u2008"
"""The same for a comma."""
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_MATH = {
    **dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)),
    **{"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty", "±": "pm"},
}
"""Signs that are common in labels, and at most of which pdfLaTeX would stop."""
_LATEX = {
    **{sign: f"$\\{name}$" for sign, name in _MATH.items()},
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    PAD: r"\phantom{0}",
    COMMA_PAD: r"\phantom{,}",
}


@dataclass(frozen=True, repr=False)
class TextTable:
    columns: Sequence[str]
    rows: Sequence[Sequence[TableCell]]
    left: int
    """How many columns are text. The others are numbers."""
    caption: str = ""
    notes: Sequence[str] = ()
    """What the marks in the cells mean. No form of the table leaves them out."""

    def __repr__(self) -> str:
        lines = [self.columns, *([cell.text for cell in row] for row in self.rows)]
        plain = [[unpadded(_one_line(text)) for text in line] for line in lines]
        return "\n".join(filter(None, [*map("  ".join, self._aligned(plain)), *self._remarks]))

    def _repr_html_(self) -> str:
        def row(cells: Sequence[TableCell], tag: str) -> str:
            parts = []
            for position, cell in enumerate(cells):
                look = f"text-align: {'left' if position < self.left else 'right'}"
                look += "; font-weight: bold" * (cell.tone == "best")
                parts.append(f'<{tag} style="{look}">{html.escape(cell.text)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        head = row([TableCell(column) for column in self.columns], "th")
        body = "".join(row(cells, "td") for cells in self.rows)
        remarks = "".join(f"<p>{html.escape(text)}</p>" for text in self._remarks)
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        # Jupyter would take the text between two dollar signs for a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{remarks}</div>'

    def to_markdown(self) -> str:
        head, *body = self._aligned(self._escaped(_markdown, "**{}**"))
        rule = [
            (":{}" if position < self.left else "{}:").format("-" * max(len(text) - 1, 2))
            for position, text in enumerate(head)
        ]
        table = "\n".join(f"| {' | '.join(line)} |" for line in (head, rule, *body))
        return "\n\n".join([table, *map(_markdown, self._remarks)]) + "\n"

    def to_latex(self) -> str:
        """A `tabular` with the rules of the package booktabs."""
        lines = self._aligned(self._escaped(_latex, r"\textbf{{{}}}"))
        head, *body = (" & ".join(line) + r" \\" for line in lines)
        count = len(self.columns)
        parts = [
            f"% Needs \\usepackage{{booktabs}}. {_one_line(self.caption)}".rstrip(),
            rf"\begin{{tabular}}{{{'l' * self.left}{'r' * (count - self.left)}}}",
            *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
            *(rf"\multicolumn{{{count}}}{{l}}{{\footnotesize {_latex(n)}}} \\" for n in self.notes),
            r"\end{tabular}",
        ]
        return "\n".join(parts) + "\n"

    @property
    def _remarks(self) -> list[str]:
        return [_one_line(text) for text in (self.caption, *self.notes) if text]

    def _escaped(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        body = [
            [(bold if cell.tone == "best" else "{}").format(escape(cell.text)) for cell in row]
            for row in self.rows
        ]
        return [list(map(escape, self.columns)), *body]

    def _aligned(self, lines: Sequence[Sequence[str]]) -> list[list[str]]:
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return [
            [
                text.ljust(width) if position < self.left else text.rjust(width)
                for position, (text, width) in enumerate(zip(line, widths, strict=True))
            ]
            for line in lines
        ]


def unpadded(text: str, space: str = " ") -> str:
    """With plain spaces, for a font in which all signs have one width."""
    return text.replace(PAD, space).replace(COMMA_PAD, space)


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() or c in (PAD, COMMA_PAD) else repr(c)[1:-1] for c in text)


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(sign, sign) for sign in _one_line(text))
    # Two hyphens would be set as a dash.
    escaped = re.sub("-(?=-)", "-{}", escaped)
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", escaped)


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", unpadded(_one_line(text), ""))
