# The monitor, Mosquitto, Prometheus and Grafana: docker compose up --build --detach
#
#   Live page  http://127.0.0.1:8765   user precordia, password in stack/secrets/http_password
#   Grafana    http://127.0.0.1:3000   user admin,     password in stack/secrets/grafana_password
#   MQTT       127.0.0.1:1883          user precordia, password in stack/secrets/mqtt_password
#
# `precordia init` writes this file beside the folder `stack`. The patients are in
# stack/monitor.toml.
name: precordia

x-service: &service
  restart: unless-stopped
  logging:
    driver: local  # rotates, unlike the default

services:
  monitor:
    <<: *service
    build: stack/image
    hostname: monitor
    depends_on: [mosquitto]
    ports: ["127.0.0.1:8765:8765"]
    secrets: [http_password, mqtt_password]
    volumes:
      - ./stack/monitor.toml:/etc/precordia/config.toml:ro
      - monitor-data:/var/lib/precordia
    stop_grace_period: 30s

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    command: [sh, /mosquitto/config/start.sh]
    ports: ["127.0.0.1:1883:1883"]
    secrets: [mqtt_password]
    volumes:
      - ./stack/mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./stack/mosquitto/start.sh:/mosquitto/config/start.sh:ro
      - mosquitto-data:/mosquitto/data

  # It has no login, so it has no port on the host either. Query it from Grafana's Explore.
  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    secrets: [http_password]
    volumes:
      - ./stack/prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:13.2.3
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    secrets: [grafana_password]
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ward.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"  # Otherwise it downloads plug-ins as it starts.
    volumes:
      - ./stack/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./stack/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana-data:/var/lib/grafana

secrets:
  grafana_password:
    file: stack/secrets/grafana_password
  http_password:
    file: stack/secrets/http_password
  mqtt_password:
    file: stack/secrets/mqtt_password

volumes:
  grafana-data:
  monitor-data:
  mosquitto-data:
  prometheus-data:
