"""The web console, Grafana dashboards and Prometheus rules."""
