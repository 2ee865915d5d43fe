"""What people look at: the live page, the reports, and the Grafana and Prometheus stack."""
