"""Tables of MODCODs: a standard's, or a user's as data sheets and simulators list them."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..base.arrays import Floats
from ..base.glossary import TERMS
from ..base.labels import one_number
from ..base.text import plain
from ..errors import InputError, InputWarning, warn
from ..tables import numbers
from ..tables.headers import ColumnAdvice, Vocabulary
from ..tables.sources import TableLike, TableSource
from ..tables.table import Table
from . import dvb

STANDARDS = {"dvb-s2": dvb.S2, "dvb-s2x": dvb.S2 + dvb.S2X}


class Modcods(NamedTuple):
    """The MODCODs of a table that are ever the best choice, by rising threshold and efficiency."""

    names: list[str]
    thresholds: Floats
    efficiencies: Floats

    @classmethod
    def of(cls, modcods: TableLike, implementation_loss: float = 0.0) -> "Modcods":
        if isinstance(modcods, str) and modcods.lower() in STANDARDS:
            rows = [
                (name, threshold, dvb.efficiency(name, size))
                for name, size, threshold in STANDARDS[modcods.lower()]
            ]
        elif isinstance(modcods, str) and modcods.lower().startswith("dvb") and "." not in modcods:
            raise InputError(
                f"modcods {modcods!r} is not one of {', '.join(STANDARDS)}, or a table"
            )
        else:
            rows = read_modcods(modcods)
        best: list[tuple[str, float, float]] = []
        for row in sorted(rows, key=lambda row: (row[1], -row[2])):
            if not best or row[2] > best[-1][2]:
                best.append(row)
        if len(best) > 1000:
            raise InputError(f"the table has {len(best):,} useful MODCODs, and the limit is 1,000")
        names, thresholds, efficiencies = zip(*best, strict=True)
        loss = one_number("implementation_loss", implementation_loss)
        return cls(list(names), np.array(thresholds) + loss, np.array(efficiencies))

    def needs(self, margin: float) -> Floats:
        """The Es/N0 from which each is used without delay.

        The lowest is used whenever no other is, and so needs no margin.
        """
        return self.thresholds + margin * (np.arange(len(self.names)) > 0)

    def as_dataset(self) -> xr.Dataset:
        columns = {"threshold": self.thresholds, "efficiency": self.efficiencies}
        variables = {
            f"mode_{name}": ("mode", values, TERMS[name].attrs) for name, values in columns.items()
        }
        return xr.Dataset(
            variables, {"mode": ("mode", np.array(self.names, object), {"long_name": "MODCOD"})}
        )


_MOST_ROWS = 20_000
_WORDS = Vocabulary.of(
    ["threshold", "efficiency"],
    {
        "name": (
            "name modcod modcodname canonicalmodcodname mode label mcs scheme modulationandcoding"
        ),
        "threshold": "esn0 esno cnr cn snr sinr",
        "threshold_per_bit": "ebn0 ebno",
        "efficiency": "spectralefficiency se eta",
        "bits": "bitspersymbol bitpersymbol bitssymbol bitsymbol modulationorder",
        "modulation": "modulation mod constellation",
        "code_rate": "coderate codingrate fec fecrate",
    },
    weak={"name": "id index modcodid modcodindex mcsindex", "code_rate": "rate coding code"},
    patterns={
        "threshold_per_bit": r"\be ?b ?n ?[0o]\b",
        "threshold": r"\b(e ?s ?n ?[0o]|c ?n|cnr|si?nr|threshold)\b(?! ?[0o]\b)",
        "efficiency": r"\b(efficiency|eff)\b",
        "bits": r"\bbits? (per )?(symbol|sym)\b",
        "code_rate": r"\b(code|coding|fec|ldpc) (rate|identifier)\b",
    },
    kind=ColumnAdvice("--modcods-columns", ("name", "efficiency", "threshold"), title="Needs"),
)
_ORDERS = {"bpsk": 2, "qpsk": 4}


def _bits_in(text: str) -> float:
    """The bits in a symbol of a modulation such as "QPSK 1/2" or "16APSK", or NaN."""
    found = re.search(
        r"(?i)[bq]psk|(?<![\d/.])(\d{1,4})[- ]?(?:a?psk|qam)|(?:a?psk|qam)-?(\d{1,4})(?![\d/.])",
        text,
    )
    if not found:
        return np.nan
    order = _ORDERS.get(found[0].lower()) or int(found[1] or found[2])
    return np.log2(order) if order > 1 else np.nan


def _rate_in(text: str) -> float:
    found = re.search(r"(\d{1,4}) ?/ ?(\d{1,4})", text)
    if not found:
        return np.nan
    data, coded = int(found[1]), int(found[2])
    return data / coded if 0 < data <= coded else np.nan


def _texts(table: Table, *names: str) -> list[str]:
    columns = [table.columns[name].cells for name in names if name in table.columns]
    if not columns:
        return [""] * len(table.row_numbers)
    return [" ".join(map(numbers.as_typed, cells)) for cells in zip(*columns, strict=True)]


def _code_rates(table: Table) -> Floats:
    """Each row's code rate, from a column or from its name, or else NaN."""

    def read(cell: str) -> float:
        rate = _rate_in(cell) if "/" in cell else numbers.quantity(cell, table.signs)[0]
        if not 0 < rate <= 1:
            raise ValueError(
                "a code rate is a fraction such as 2/3; has a spreadsheet turned it into a date?"
            )
        return rate

    if "code_rate" in table.columns:
        return table.parse(table.columns["code_rate"], read, optional=False)
    return np.array([_rate_in(text) for text in _texts(table, "name", "modulation")])


def _stated_efficiencies(table: Table, bits: Floats) -> Floats:
    """The table's efficiencies. Its bits per symbol may be counted before the code takes its share."""
    name = "efficiency" if "efficiency" in table.columns else "bits"
    values = table.values(name, optional=False)
    if (values % 1).any():
        return values
    rates = _code_rates(table)
    if np.isnan(rates).any():
        return values
    if np.isnan(bits).any():  # those that carry data are a whole number of bits times the rate
        are_all_bits = not np.allclose(values / rates, np.round(values / rates), atol=0.02)
    else:
        are_all_bits = np.array_equal(values, bits)
    if are_all_bits and name == "efficiency":
        warn(
            f"{table.source}: "
            "the efficiencies are the modulations' bits, and were multiplied by the code rates",
            InputWarning,
        )
    return values * rates if are_all_bits else values


def _efficiencies(table: Table) -> Floats:
    bits = np.array([_bits_in(text) for text in _texts(table, "modulation", "name")])
    if table.columns.keys() & {"efficiency", "bits"}:
        return _stated_efficiencies(table, bits)
    efficiencies = bits * _code_rates(table)
    if np.isnan(efficiencies).any():
        row = table.row_numbers[np.isnan(efficiencies).argmax()]
        raise InputError(
            f"{table.source} has no column for efficiency, and row {row} no modulation and code "
            f"rate; it has {table.ignored or 'no others'}{table.renaming('efficiency')}"
        )
    warn(
        f"{table.source} has no efficiency; bits times code rate was taken, without framing",
        InputWarning,
    )
    return efficiencies


def _warn_of_roll_off(table: Table, efficiencies: Floats) -> None:
    """Warns of efficiencies in bit/s per Hz that seem to include a roll-off."""
    if "efficiency" not in table.columns or "hz" not in plain(table.columns["efficiency"].title):
        return
    texts = _texts(table, "modulation", "name", "code_rate")
    shares = efficiencies / [_bits_in(text) * _rate_in(text) for text in texts]
    if (shares < 0.88).all():
        warn(
            f"{table.source}: "
            f"the efficiencies are {1 - shares.mean():.0%} below bits times code rate, "
            "and were read as bit/symbol; if they include a roll-off, multiply them by 1 + that",
            InputWarning,
        )


def _names(table: Table) -> list[str]:
    """A unique name for each row. A modulation and a rate are preferred to a number."""
    names = table.item_names() if "name" in table.columns else []
    if "modulation" in table.columns and all(name.isdigit() for name in names):
        names = _texts(table, "modulation", "code_rate")
    names = names or [""] * len(table.row_numbers)
    if len(set(names) - {""}) == len(names):
        return names
    return [
        f"{name} (row {row})".strip() for name, row in zip(names, table.row_numbers, strict=True)
    ]


def read_modcods(source: TableLike) -> list[tuple[str, float, float]]:
    """The name, the threshold in dB and the efficiency of each MODCOD in a user's table."""
    layout = TableSource.of(source).layout(
        _WORDS, (("threshold", "threshold_per_bit"),), most_rows=_MOST_ROWS
    )
    table = Table(layout, _WORDS)
    efficiencies = _efficiencies(table)
    if (efficiencies <= 0).any():
        raise InputError(
            f"{table.source}, row {table.row_numbers[efficiencies.argmin()]}: "
            "an efficiency must be above 0"
        )
    _warn_of_roll_off(table, efficiencies)
    if "threshold" in table.columns:
        thresholds = table.values("threshold", optional=False)
    else:
        thresholds = table.values("threshold_per_bit", optional=False) + 10 * np.log10(efficiencies)
    names = _names(table)
    table.report_ignored()
    return list(zip(names, thresholds.tolist(), efficiencies.tolist(), strict=True))
