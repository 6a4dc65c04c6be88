"""Tables as LaTeX. They need the booktabs package, and compile with pdflatex."""

import re
import unicodedata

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
    "†": r"\dag{}",
}
_MATH = {"±": r"\pm", "×": r"\times", "·": r"\cdot", "−": "-", "∞": r"\infty", "µ": r"\mu"}
_MATH |= {"≤": r"\le", "≥": r"\ge", "≈": r"\approx", "≠": r"\ne", "→": r"\to", "√": r"\surd"}
_LATIN_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_WRAPPED = 48  # letters; a column with a longer cell becomes a paragraph


def escaped(text: str) -> str:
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
        return rf"\text{script[1]}script{{{escaped(plain)}}}"
    return letter


def _cell(text: Text) -> str:
    part = span(text)
    shown = rf"\textbf{{{escaped(part.text)}}}" if part.strong else escaped(part.text)
    return rf"{shown} {{\footnotesize({escaped(part.detail)})}}" if part.detail else shown


def as_latex(table: Table) -> str:
    """A bare tabular, for \\input inside the paper's own table environment."""
    longest = [
        max(len(span(cell).text) for cell in column) for column in zip(*table.rows, strict=True)
    ]
    sides = [
        r"p{0.3\linewidth}" if letters > _WRAPPED else "r" if numeric else "l"
        for letters, numeric in zip(longest, table.numeric, strict=True)
    ]
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in [table.columns, *table.rows])
    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{{''.join(sides)}}}"]
    lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"
