apiVersion: 1
providers:
  - name: precordia
    type: file
    folder: Precordia
    updateIntervalSeconds: 30
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards
