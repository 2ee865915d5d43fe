"""What people see: the live page, the report, and the Grafana and Prometheus stack."""
