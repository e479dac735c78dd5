"""Rewrites a folder of readings into the working folder, as DuckDB, Polars and pandas do by default."""

import sys

import duckdb
import pandas as pd
import polars as pl

RETYPED = """
SELECT TIMESTAMP '2026-03-01 12:00:00' AS time, NULL AS site, 'shed' AS pack, 'jk' AS protocol, 13.25 AS voltage_v,
    'NaN'::DOUBLE AS current_a, 80 AS soc_percent, 7.0::DOUBLE AS cycles, [3.294::FLOAT, 'NaN'::FLOAT] AS cells_v,
    MAP {'probe1': 21} AS temperatures_c, 1 AS balancing
"""


def rewrite(folder: str) -> None:
    files = f"{folder}/*/*.parquet"
    relation = duckdb.read_parquet(files)
    relation.write_parquet("duckdb.parquet")
    relation.df().to_parquet("pandas_from_duckdb.parquet")
    pl.read_parquet(files).write_parquet("polars.parquet")
    pd.read_parquet(folder, dtype_backend="pyarrow").to_parquet("pandas_arrow.parquet")
    pd.read_parquet(folder, to_pandas_kwargs={"maps_as_pydicts": "strict"}).to_parquet("pandas_dicts.parquet")
    # By default pandas reads a map as pairs, which it can write again only if both halves are text.
    pd.read_parquet(folder).drop(columns=["temperatures_c", "extra"]).to_parquet("pandas_plain.parquet")

    retyped = duckdb.sql(RETYPED)
    retyped.write_parquet("retyped.parquet")
    retyped.select("* EXCLUDE (protocol)").write_parquet("no_protocol.parquet")
    retyped.select("* REPLACE ('high' AS voltage_v)").write_parquet("text.parquet")


if __name__ == "__main__":
    rewrite(sys.argv[1])
