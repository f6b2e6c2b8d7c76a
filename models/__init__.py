"""The mathematics and the records that cross layers. No I/O, no clock, no asyncio."""
