global:
  scrape_interval: 15s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: meltwatch   # MeltwatchDown and the dashboard look for this name
    static_configs:
      - targets: ["meltwatch:9464"]

# Without an Alertmanager, alerts are shown and sent to no one.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]
