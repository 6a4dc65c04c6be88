"""Tables as LaTeX. They need the booktabs package, and compile with pdflatex."""

import re
import unicodedata
from collections.abc import Sequence

from filterbench.reports.formats.document import Table, Text, span
from filterbench.wording import one_line

_TEXT = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after \\ at the end of a row, [ and * would be read as its arguments
    "*": "{*}",
    "–": r"\textendash{}",
    "…": r"\ldots{}",
    "/": r"/\allowbreak{}",
    "‡": r"\ddag{}",
    "†": r"\dag{}",
}
_MATH = {"±": r"\pm", "×": r"\times", "·": r"\cdot", "−": "-", "∞": r"\infty", "µ": r"\mu"}
_MATH |= {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "→": r"\to", "√": r"\surd"}
_LATIN_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_LINE = 76  # letters in a line of the default article


def escape(text: str) -> str:
    return "".join(map(_letter, one_line(text))).replace("--", "-{}-")  # not a dash


def _letter(letter: str) -> str:
    if letter in _TEXT or letter in _LATIN_LOOKALIKES:
        return (_TEXT | _LATIN_LOOKALIKES)[letter]
    if letter in _MATH:
        return rf"\ensuremath{{{_MATH[letter]}}}"
    name = unicodedata.name(letter, "")
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)", name):
        word = greek[2].lower().replace("lamda", "lambda")
        return rf"\ensuremath{{\{word if greek[1] == 'SMALL' else word.title()}}}"
    if script := re.match(r"<(sub|super)>", unicodedata.decomposition(letter)):
        plain = unicodedata.normalize("NFKC", letter)
        return rf"\text{script[1]}script{{{escape(plain)}}}"
    return letter


def _cell(text: Text) -> str:
    part = span(text)
    shown = rf"\textbf{{{escape(part.text)}}}" if part.strong else escape(part.text)
    return rf"{shown} {{\footnotesize({escape(part.detail)})}}" if part.detail else shown


def as_latex(table: Table) -> str:
    """A tabular, for \\input inside the paper's own table environment.

    If it would pass the line, each column gets a share of the line's width, and its text wraps.
    """
    needs = [
        _letters_needed(head, cells)
        for head, *cells in zip(table.columns, *table.rows, strict=True)
    ]
    rows = [[_cell(text) for text in row] for row in [table.columns, *table.rows]]
    if sum(whole for whole, _ in needs) <= _LINE:
        sides = ["r" if numeric else "l" for numeric in table.numeric]
    else:
        least, most = sum(word for _, word in needs), sum(whole for whole, _ in needs)
        spare_share = max(_LINE - least, 0) / max(most - least, 1)
        widths = [word + spare_share * (whole - word) for whole, word in needs]
        sides = [rf"p{{\dimexpr{each / sum(widths):.4f}\linewidth-6pt}}" for each in widths]
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [r"% Needs \usepackage{booktabs}.", r"{\footnotesize\setlength{\tabcolsep}{3pt}%"]
    lines += [rf"\noindent\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}"]
    lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}}"]
    return "\n".join(lines) + "\n"


def _letters_needed(head: Text, cells: Sequence[Text]) -> tuple[int, int]:
    """Return a column's width in letters: without line breaks, and with every possible one."""
    texts = [
        f"{part.text} ({part.detail})" if part.detail else part.text for part in map(span, cells)
    ]
    longest = max(map(len, texts))
    word = max(len(word) for text in (span(head).text, *texts) for word in re.split("[ /-]", text))
    return 2 + max(longest, len(span(head).text)), 2 + word
