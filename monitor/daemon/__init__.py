"""The running monitor: joins the core to the broker, the store, the API and the outputs."""
