"""Grafana dashboards. Each is described once, with a query for Prometheus and one for InfluxDB."""
