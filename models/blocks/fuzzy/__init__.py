"""The `fuzzy` block: rules in words, from inputs to one or more outputs."""

from models.blocks.fuzzy.spec import FuzzySpec

SPEC = FuzzySpec
