"""The one reader of users' tables: bytes, then rows, then columns, then their roles."""

from constrained_experts.tables.reading import read_table
from constrained_experts.tables.table import Table

__all__ = ["Table", "read_table"]
