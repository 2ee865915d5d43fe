"""What people look at: Grafana, Prometheus rules, the live page and the report."""
