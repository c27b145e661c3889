import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

from jaxcredit.cli.main import app


def test_a_table_of_bins_is_fitted_and_drawn(tmp_path):
    edges = np.linspace(0, 180, 11)
    survival = np.exp(-0.015 * edges) - np.exp(0.06 * edges - 0.075 * 180)
    counts = np.round(-1e6 * np.diff(survival))
    table, out, plot = (str(tmp_path / name) for name in ("gaps.csv", "fit.csv", "fit.png"))
    pl.DataFrame({"from": edges[:-1], "to": edges[1:], "count": counts}).write_csv(table)
    result = CliRunner().invoke(app, ["gaps", table, "--starts", "1", "--plot", plot, "-o", out])
    assert result.exit_code == 0, result.exception
    assert pl.read_csv(out)["estimate"].to_list() == pytest.approx([0.06, 0.015], rel=1e-4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_of_unknown_kind_is_refused_before_any_work():
    result = CliRunner().invoke(app, ["gaps", "missing.csv", "--plot", "fit.txt"])
    assert "--plot is 'fit.txt'" in str(result.exception)
