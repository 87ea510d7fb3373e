"""Tables of MODCODs: a standard's, or the user's."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..base.glossary import TERMS, Floats
from ..base.labels import one_number
from ..errors import InputError
from ..sites.tables.headers import Vocabulary
from ..sites.tables.layout import find_layout
from ..sites.tables.sheets import open_sheets
from ..sites.tables.table import Table
from . import dvb

STANDARDS = {"dvb-s2": dvb.S2, "dvb-s2x": dvb.S2 + dvb.S2X}
_WORDS = Vocabulary.of(
    ["threshold", "efficiency"],
    {
        "name": "name modcod mode label",
        "threshold": "esn0 esno cnr cn snr requiredesn0 requiredesno idealesn0 idealesno requiredcn requiredsnr",
        "efficiency": "spectralefficiency bitspersymbol bitpersymbol bitssymbol bitsymbol",
    },
)


class Modcods(NamedTuple):
    """Those that are ever the best choice, by rising threshold and efficiency."""

    names: list[str]
    thresholds: Floats
    efficiencies: Floats

    @classmethod
    def of(cls, modcods: Any, implementation_loss: float = 0.0) -> "Modcods":
        if isinstance(modcods, str) and modcods.lower() in STANDARDS:
            rows = [
                (name, threshold, dvb.efficiency(name, size)) for name, size, threshold in STANDARDS[modcods.lower()]
            ]
        else:
            rows = _read(modcods)
        best: list[tuple[str, float, float]] = []
        for row in sorted(rows, key=lambda row: (row[1], -row[2])):
            best += [row] if not best or row[2] > best[-1][2] else []
        if len(best) > 1000:
            raise InputError(f"the table has {len(best):,} useful MODCODs, and the limit is 1,000")
        names, thresholds, efficiencies = zip(*best, strict=True)
        loss = one_number("implementation_loss", implementation_loss)
        return cls(list(names), np.array(thresholds) + loss, np.array(efficiencies))

    def as_dataset(self) -> xr.Dataset:
        columns = {"threshold": self.thresholds, "efficiency": self.efficiencies}
        variables = {f"mode_{name}": ("mode", values, TERMS[name].attrs) for name, values in columns.items()}
        return xr.Dataset(variables, {"mode": ("mode", np.array(self.names, object), {"long_name": "MODCOD"})})


def _read(source: Any) -> list[tuple[str, float, float]]:
    if isinstance(source, str) and source.lower().startswith("dvb") and "." not in source:
        raise InputError(f"modcods {source!r} is not one of {', '.join(STANDARDS)}, or a table")
    layout = find_layout(open_sheets(source, None), _WORDS, (("threshold",), ("efficiency",)), None, None)
    table = Table(layout, _WORDS)
    thresholds, efficiencies = (table.values(name, optional=False) for name in ("threshold", "efficiency"))
    if (efficiencies <= 0).any():
        raise InputError(f"{table.where(int(efficiencies.argmin()), 'efficiency')}an efficiency must be above 0")
    names = table.item_names() if "name" in table.columns else []
    if len(set(names) - {""}) < len(thresholds):
        names = [
            f"{name} (row {row})".strip()
            for name, row in zip(names or [""] * len(thresholds), table.row_numbers, strict=True)
        ]
    table.report_ignored()
    return list(zip(names, thresholds.tolist(), efficiencies.tolist(), strict=True))
