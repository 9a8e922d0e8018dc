"""The statements of a MATPOWER .m file, followed in order so that its unit conversions take effect."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_drcc.arrays import Floats
from pp_drcc.errors import InputError
from pp_drcc.files.nets.matlab import NotUnderstood, evaluate, subscripts

FIELDS = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")

_STRING = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_COMMENT = re.compile(rf"({_STRING})|(\.\.\.[^\n]*\n)|[%#][^\n]*")
_BOUNDARY = re.compile(rf"{_STRING}|[\[\](){{}};,\n]")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*)\s*(\([^=]*\))?\s*=(?!=)(.*)", re.DOTALL)
_HARMLESS = re.compile(r"clc|(clear|close)( all)?|format \w+|(disp|fprintf|warning)\s*\(.*\)", re.DOTALL)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which MATPOWER's functions return them, which is not always that of the columns.
_COLUMNS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}


def read_case(text: str) -> dict[str, Any]:
    """Return the fields of the case as MATLAB would leave them, or refuse the first unclear statement."""
    variables: dict[str, Floats] = {}
    names: dict[str, list[str]] = {}
    prefix = "mpc."
    for line, statement in _statements(text):
        if header := re.match(r"function\b\s*(?:\[?([\w\s,]+)\]?\s*=)?", statement):
            if variables:
                break
            outputs = re.findall(r"\w+", header[1] or "mpc")
            prefix = f"{outputs[0]}." if len(outputs) == 1 else ""  # version 1 returns the tables apart
        elif statement in ("end", "endfunction", "return"):
            break
        elif cell := re.fullmatch(rf"{re.escape(prefix)}(\w+_name)\s*=\s*\{{(.*)\}}'?", statement, re.DOTALL):
            names[cell[1]] = [name[1:-1].replace("''", "'").strip() for name in re.findall(_STRING, cell[2])]
        else:
            try:
                with np.errstate(all="ignore"):
                    _follow(statement, variables, prefix)
            except (ValueError, RecursionError):
                raise InputError(_refusal(line, statement)) from None
    return names | {field: variables[prefix + field] for field in FIELDS if prefix + field in variables}


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with its line. A continued line ends in a vertical tab, to keep the count."""
    text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    text = _COMMENT.sub(lambda match: match[1] or ("\v" if match[2] else ""), text + "\n")
    depth, start, line = 0, 0, 1
    for match in _BOUNDARY.finditer(text):
        depth += (match[0] in "[({") - (match[0] in "])}")
        if depth == 0 and match[0] in ";,\n":
            if statement := text[start : match.start()].strip():
                yield line, statement
            line += text.count("\n", start, match.end()) + text.count("\v", start, match.end())
            start = match.end()
    if text[start:].strip():
        raise InputError(f"the brackets from line {line} on do not close. Check that the file is complete.")


def _follow(statement: str, variables: dict[str, Floats], prefix: str) -> None:
    if statement == "define_constants":
        for columns in _COLUMNS.values():
            variables.update({name: np.array([[float(number)]]) for name, number in columns.items()})
    elif unpacked := re.fullmatch(rf"\[([\w\s,~]*)\]\s*=\s*({'|'.join(_COLUMNS)})(\(\))?", statement):
        pairs = zip(re.findall(r"[\w~]+", unpacked[1]), _COLUMNS[unpacked[2]].values(), strict=False)
        variables.update({name: np.array([[float(number)]]) for name, number in pairs})
    elif assignment := _ASSIGNMENT.fullmatch(statement):
        name, index, expression = assignment.groups()
        if f"{name}." == prefix:
            raise NotUnderstood
        try:
            value = evaluate(expression, variables)
            variables[name] = _replaced(name, index, value, variables) if index else value
        except ValueError:
            if name in [prefix + field for field in FIELDS]:
                raise
            variables.pop(name, None)  # it matters only if a table is computed from it, which then fails
    elif not _HARMLESS.fullmatch(statement):
        raise NotUnderstood


def _replaced(name: str, index: str, value: Floats, variables: dict[str, Floats]) -> Floats:
    if name not in variables or not value.size:
        raise NotUnderstood
    table = variables[name].copy()
    place = subscripts(index, table, variables)
    shape = table[place].shape
    if value.size > 1 and value.squeeze().shape != table[place].squeeze().shape:
        raise NotUnderstood
    table[place] = value.reshape(shape) if value.size > 1 else value.item()
    return table


def _refusal(line: int, statement: str) -> str:
    rows = {
        line + offset: row.replace(",", " ").strip("; \t").split()
        for offset, row in enumerate(statement.split("\n"))
        if row.strip() and not re.search(r"[\[\]\v]", row)
    }
    usual = Counter(map(len, rows.values())).most_common(1)
    for number, row in rows.items():
        if len(row) != usual[0][0]:
            return f"line {number} has {len(row)} values, and other rows have {usual[0][0]}. Correct the row."
    shown = " ".join(statement.split())
    return (
        f"line {line} may change the case (its units, for example) in a way that is not understood: "
        f"'{shown[:70]}{'...' * (len(shown) > 70)}'. Write the final values into the tables, or run the file "
        "in MATLAB or Octave and use savecase."
    )
