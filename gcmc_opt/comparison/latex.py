"""Tables for LaTeX that need no package, and in which any label stays text."""

import re
import unicodedata
from collections.abc import Sequence

from gcmc_opt.training.settings.text import printable

_SYMBOLS = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "–": "--",
    "—": "---",
} | {char: f"\\{char}" for char in "{}$&#_%"}
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega mu times pm"
)
_SYMBOLS |= {
    char: rf"\ensuremath{{\{name}}}"
    for char, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩµ×±", _GREEK.split(), strict=True)
}
_IN_EVERY_FONT = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿčćěłńňőřśšşůűźżž"
_RULES = "".join(rf"\providecommand{{\{at}rule}}{{\hline}}" for at in ("top", "mid", "bottom"))


def text(label: str) -> str:
    """`label`, which LaTeX will print as it is."""
    plain = unicodedata.normalize("NFC", printable(label))
    # Braces keep hyphens from joining into a dash, and a first [ or * out of the line break before.
    escaped = "{}".join("".join(map(_character, part)) for part in re.split("(?<=-)(?=-)", plain))
    return f"{{{escaped}}}" if re.match(r"\s*[\[*]", escaped) else escaped


def _character(char: str) -> str:
    if char in _SYMBOLS:
        return _SYMBOLS[char]
    if char.isascii() or char == "ß" or char.lower() in _IN_EVERY_FONT:
        return char
    # pdfLaTeX would stop at it. XeLaTeX and LuaLaTeX print it, if the font has it.
    return rf"\ifdefined\Umathcode {char}\else[U+{ord(char):04X}]\fi{{}}"


def _numbers(cell: str) -> str:
    """A cell of numbers, with true minus signs."""
    return re.sub(r"-(?=\d)", "$-$", text(cell))


def tabular(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> str:
    """Rows of a label and numbers. `caption` becomes a comment.

    With the package booktabs loaded, the rules are that package's.
    """
    lines = [f"% {printable(caption)}", f"{{{_RULES}%"]
    lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\toprule"]
    lines.append(" & ".join(map(text, header)) + r" \\")
    lines.append(r"\midrule")
    lines += [" & ".join([text(row[0]), *map(_numbers, row[1:])]) + r" \\" for row in rows]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", ""])
