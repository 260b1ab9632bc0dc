"""Compares Delta tables, as the deltalake package reads them, with CSV files.

The arguments are pairs of a table's folder and its file.
"""

import csv
import sys
from collections import Counter
from datetime import date, datetime
from decimal import Decimal

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder


def parser(name):
    """Goes by Chinook's names, so that a column that was exported as text fails."""
    if name.endswith("Id") or name in ("ReportsTo", "Milliseconds", "Bytes", "Quantity"):
        return int
    if name in ("UnitPrice", "Total"):
        return Decimal
    return datetime.fromisoformat if name.endswith("Date") else str


def comparable(value):
    """A day equals its midnight."""
    return datetime(value.year, value.month, value.day) if type(value) is date else value


def compare(folder, path):
    with open(path, newline="", encoding="utf-8") as file:
        names, *lines = csv.reader(file)
    expected = Counter(
        tuple(parser(name)(cell) if cell else None for name, cell in zip(names, line))
        for line in lines
    )
    query = QueryBuilder().register("t", DeltaTable(folder)).execute("select * from t")
    table = pa.table(query.read_all())
    if sorted(table.column_names) != sorted(names):
        sys.exit(f"{folder} has the columns {table.column_names}, but should have {names}")
    found = Counter(tuple(comparable(row[name]) for name in names) for row in table.to_pylist())
    if found != expected:
        extra, missing = list(found - expected)[:3], list(expected - found)[:3]
        sys.exit(f"{folder} has {extra}, and lacks {missing}")


for pair in zip(sys.argv[1::2], sys.argv[2::2]):
    compare(*pair)
