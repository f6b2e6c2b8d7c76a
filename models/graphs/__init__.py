"""The mathematics of state graphs: indicators, routes, curves over time and simulation."""
