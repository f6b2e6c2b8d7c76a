"""The expression language: parsed and checked here, and never handed to `eval`."""

from models.expressions.scope import Columns, Formula, Scope, Symbol, Window
from models.expressions.syntax import Expression, parse

__all__ = ["Columns", "Expression", "Formula", "Scope", "Symbol", "Window", "parse"]
