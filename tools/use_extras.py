"""Use each extra of settings.ini once, writing into the working folder."""

from pathlib import Path

import anndata
import joblib
import numpy as np
import pyreadstat
from distributed import Client

from pemultinom_nb import analyze, load_alzheimer


def main() -> None:
    X, y = load_alzheimer()
    X = X[["tau", "Ab_42", "VEGF"]]
    table = X.assign(dx=y.astype(str))
    expected = analyze(table, "dx")

    table.to_excel("table.xlsx", index=False)
    table.to_parquet("table.parquet")
    pyreadstat.write_sav(table, "table.sav")
    pyreadstat.write_dta(table, "table.dta")
    named = table.rename(index="person {}".format)
    anndata.AnnData(named[X.columns], obs=named[["dx"]]).write_h5ad("table.h5ad")
    for path in sorted(Path().glob("table.*")):
        found = analyze(path, "dx")
        np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-4, err_msg=path.name)

    expected.save("report", validate=False)
    for kind in ("docx", "xlsx"):
        assert Path(f"report/manuscript_table.{kind}").is_file()

    local = {"host": "127.0.0.1", "n_workers": 2, "dashboard_address": None}
    with Client(**local), joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(analyze(table, "dx", n_jobs=-1).estimate, expected.estimate)
    print("Every extra works.")


if __name__ == "__main__":
    main()
