"""A MATPOWER case, from its .m or .mat file. Every field is used, known to be harmless, or reported."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.converters.grid import NO_END_SHUNTS, Grid, named
from goc3solve.converters.matlab import Script, Struct
from goc3solve.converters.notes import Notes
from goc3solve.data.document import Item
from goc3solve.data.errors import InputError
from goc3solve.data.files import read_stored, read_text

# By table, its columns as the keys of a grid's records; and how many of them a row must have.
_COLUMNS = {
    "bus": ("id type pd qd gs bs area vm va base_kv zone vmax vmin", 13),
    "gen": ("bus pg qg qmax qmin vg mbase status pmax pmin pc1 pc2 qc1min qc1max qc2min qc2max "
            "agc ramp_10 ramp_30 ramp_q", 10),
    "branch": ("from_id to_id r x b rate_a rate_b rate_c tap shift status angmin angmax", 11),
    "dcline": ("from to status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1", 17),
}  # fmt: skip
_BUS_NUMBERS = "id", "bus", "from_id", "to_id", "from", "to"
_USED = {*_COLUMNS, "baseMVA", "gencost", "dclinecost"}
# Labels, which are kept, and the results that a solved case carries.
_HARMLESS = {
    "version", "areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "name", "success", "iterations",
    "et", "f", "x", "mu", "var", "lin", "nle", "nli", "qdc", "nlc", "cost", "om", "raw", "order", "internal",
}  # fmt: skip
_MEANINGS = {
    "user constraints": ("A", "l", "u", "user_constraints"),
    "user costs": ("N", "Cw", "H", "fparm"),
    "interface limits": ("if",),
    "reserves": ("reserves",),
    "soft limits": ("softlims",),
    "a DC grid": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "dcpol"),
}
_ISOLATED, _PIECEWISE, _POLYNOMIAL = 4, 1, 2


def _numbered(names: str, *numbers: int) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's index functions return, in their order.
_INDICES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        1, 2, 3, 4, *range(1, 18),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX", *range(1, 12), *range(14, 20), 12, 13, 20, 21,
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", *range(1, 11), *range(22, 26), *range(11, 22),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", 1, 2, 1, 2, 3, 4, 5),
}  # fmt: skip


def read_struct(path: Path) -> Struct:
    """The case's fields. In version 1 they are variables of their own."""
    if path.suffix.lower() == ".mat":
        variables, outputs = _stored_variables(path), list[str]()
    else:
        script = Script(read_text(path), _INDICES, ("define_constants",), _USED)
        variables, outputs = script.variables, script.outputs
    for name in (*outputs, "mpc", *variables):
        if isinstance(variables.get(name), dict) and "bus" in variables[name]:
            return dict(variables[name])
    if "bus" not in variables:
        raise InputError("is no MATPOWER case: it has no table 'bus'")
    return {name: value for name, value in variables.items() if name in (*_USED, *outputs)}


def matpower_grid(case: Struct, notes: Notes) -> Grid:
    _report_other_fields(case, notes)
    base, (buses, generators, branches, lines) = _table(case, "baseMVA"), (_records(case, name) for name in _COLUMNS)
    if base.size != 1:
        raise InputError("needs one number as 'baseMVA'")
    for bus in buses:
        bus["kind"] = "ISOLATED" if bus["type"] == _ISOLATED else "PQ"
        bus |= {key: f"{bus[key]:g}" for key in ("area", "zone")}
    _add_labels(buses, generators, case)
    for branch in branches:
        branch |= NO_END_SHUNTS
    generators, lines = named("gen", generators), named("dc", lines)
    _add_costs(generators, _table(case, "gencost"), notes)
    for line, curve in zip(lines, [*_table(case, "dclinecost"), *[np.zeros(0)] * len(lines)]):
        line["cost"] = np.nan_to_num(curve[4:]).any()
    for generator in generators:
        _read_capability(generator, notes)
    loads = [{"bus": bus["id"], "p": bus["pd"], "q": bus["qd"]} for bus in buses if bus["pd"] or bus["qd"]]
    shunts = [{"bus": bus["id"], "g": bus["gs"], "b": bus["bs"]} for bus in buses if bus["gs"] or bus["bs"]]
    loads, shunts = ([item | {"in_service": True} for item in items] for items in (loads, shunts))
    return Grid(
        base.item(), buses, named("load", loads), named("shunt", shunts), generators, named("branch", branches), lines
    )


def _report_other_fields(case: Struct, notes: Notes) -> None:
    for name, value in case.items():
        if name in (*_USED, *_HARMLESS) or (isinstance(value, np.ndarray | list) and not len(value)):
            continue
        if name == "storage":
            raise InputError("cannot be represented: the storage in 'mpc.storage'")
        meaning = next((text for text, names in _MEANINGS.items() if name in names), "fields that are not read")
        notes.dropped(meaning, f"mpc.{name}")


def _add_labels(buses: list[Item], generators: list[Item], case: Struct) -> None:
    """A list of generators' names may have three columns, as RTS-GMLC's has: the name, the type and the fuel."""
    for items, key, field in (
        (buses, "name", "bus_name"),
        (generators, "name", "gen_name"),
        (generators, "fuel", "genfuel"),
    ):
        texts = _texts(case.get(field))
        if items and len(texts) == 3 * len(items) and field == "gen_name":
            for item, fuel in zip(items, texts[2::3]):
                item["fuel"] = fuel
        if items and texts and len(texts) % len(items) == 0:
            for item, text in zip(items, texts[:: len(texts) // len(items)]):
                item[key] = text


def _texts(value: Any) -> list[str]:
    """Of a cell array, by rows."""
    if isinstance(value, str):
        return [value.strip()]
    nested = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind in "OU")
    return [text for part in value for text in _texts(part) or [""]] if nested else []


def _table(case: Struct, name: str) -> Floats:
    table = case.get(name, np.zeros((0, 0)))
    if not isinstance(table, np.ndarray):
        raise InputError(f"'{name}' must hold numbers")
    return table


def _records(case: Struct, name: str) -> list[Item]:
    table, (keys, needed) = _table(case, name), _COLUMNS[name]
    table = np.pad(table, ((0, 0), (0, len(keys.split()))), constant_values=np.nan)[:, : len(keys.split())]
    for row, column in np.argwhere(np.isnan(table[:, :needed]))[:1]:
        raise InputError(
            f"'{name}', row {row + 1}: column {column + 1} is missing or NaN; a row needs {needed} numbers"
        )
    records = [dict(zip(keys.split(), row)) for row in np.where(np.isnan(table), 0.0, table).tolist()]
    for row, record in enumerate(records, 1):
        for key in record.keys() & _BUS_NUMBERS:
            if not record[key].is_integer():
                raise InputError(f"'{name}', row {row}: {record[key]:g} is no bus number")
            record[key] = int(record[key])
        record["in_service"] = record.get("status", 1) > 0
    return records


def _add_costs(generators: list[Item], costs: Floats, notes: Notes) -> None:
    count = len(generators)
    if 0 < len(costs) < count:
        raise InputError(f"'gencost' has {len(costs)} rows for {count} generators")
    for k, generator in enumerate(generators):
        generator["cost"] = _curve(costs[k], k + 1) if len(costs) else None
    for generator, curve in zip(generators, costs[count:] if len(costs) == 2 * count else ()):
        if np.nan_to_num(curve[4:]).any():
            notes.dropped("costs of reactive power, in the second half of gencost", generator["uid"])
    if len(costs) not in (0, count, 2 * count):
        notes.dropped(f"the last {len(costs) - count} rows of gencost, which match no generator")


def _curve(row: Floats, number: int) -> Item:
    model, startup, shutdown, count = np.pad(row, (0, 4), constant_values=np.nan)[:4].tolist()
    length = count * (2 if model == _PIECEWISE else 1)
    if not (
        model in (_PIECEWISE, _POLYNOMIAL) and 0 <= length <= len(row) - 4 and np.isfinite(row[: 4 + int(length)]).all()
    ):
        raise InputError(
            f"'gencost', row {number}: needs a model of 1 or 2, and as many finite numbers as its count says"
        )
    return {"model": model, "startup": startup, "shutdown": shutdown, "ncost": int(count), "coeffs": row[4:].tolist()}


def _read_capability(generator: Item, notes: Notes) -> None:
    """A generator that only draws is a dispatchable load, whose one reactive limit gives its power factor."""
    uid, lower, limits = generator["uid"], generator["pmin"], (generator["qmin"], generator["qmax"])
    if not generator["in_service"]:
        return
    if generator["pc1"] != generator["pc2"]:
        notes.dropped("sloped limits on reactive power", uid)
    if generator["agc"] or generator["ramp_10"] or generator["ramp_30"] or generator["ramp_q"]:
        notes.dropped("ramp rates", uid)
    if lower < 0 and generator["pmax"] == 0 and any(limits):
        if all(limits) or not math.isfinite(sum(limits) + lower):
            notes.assumed("a dispatchable load whose limits give no power factor has its whole reactive range", uid)
        else:
            generator["q_per_p"] = sum(limits) / lower


def _stored_variables(path: Path) -> Struct:
    from scipy.io import loadmat

    payload = read_stored(path)
    try:
        return {name: _plain(value) for name, value in loadmat(io.BytesIO(payload)).items() if name[:2] != "__"}
    except NotImplementedError:
        raise InputError("is a MAT-file of version 7.3; save it again with the option -v7") from None
    except Exception as error:  # SciPy raises whatever its parser runs into
        raise InputError(f"cannot be read as a MAT-file: {error}") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return [value]  # a sparse matrix, which only user constraints and costs are
    if not isinstance(value, np.ndarray):  # a part of a function handle or of an object
        return None
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    return np.atleast_2d(value).astype(float) if value.dtype.kind in "biuf" and value.ndim <= 2 else value.tolist()
