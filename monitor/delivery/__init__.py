"""Getting events and values out to other systems, each at its own pace."""
