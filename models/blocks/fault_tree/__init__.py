"""The `fault_tree` block: the exact probability, or the possibility, of a top event."""

from models.blocks.fault_tree.spec import FaultTreeSpec

SPEC = FaultTreeSpec
