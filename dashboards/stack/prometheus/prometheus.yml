global:
  scrape_interval: 5s
  scrape_timeout: 4s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: precordia  # the rules and the dashboards rely on this name
    static_configs:
      - targets: ["monitor:8765"]
    basic_auth:
      username: precordia
      password_file: /run/secrets/http_password
