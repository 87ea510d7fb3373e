import numpy as np
import pandas as pd
import pytest

import tropo_xr as tx
from tropo_xr.base.files import write_csv


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame(
        [["=A1", -1 / 3, -2, None], ['a, "b"', np.nan, 3, "@é"]],
        columns=["site", "+gain", "site", "note"],
    )
    before = table.copy()
    write_csv(table, tmp_path / "t.csv", overwrite=False, float_format="%.3g", more_rows=["x\n"])
    expected = 'site,\'+gain,site,note\n\'=A1,-0.333,-2,\n"a, ""b""",,3,\'@é\nx\n'
    assert (tmp_path / "t.csv").read_bytes() == expected.encode()
    pd.testing.assert_frame_equal(table, before)


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_one(tmp_path):
    def failing_rows():
        yield "2\n"
        raise KeyboardInterrupt

    path, table = tmp_path / "t.csv", pd.DataFrame({"a": [1]})
    path.write_text("mine")
    with pytest.raises(tx.InputError, match="exists"):
        write_csv(table, path, overwrite=False)
    with pytest.raises(KeyboardInterrupt):
        write_csv(table, path, overwrite=True, more_rows=failing_rows())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
