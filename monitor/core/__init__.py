"""Engines, alarm life cycle and feeds for a set of assets. Like the engine: no I/O, no clock, no asyncio."""
