global:
  scrape_interval: 15s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: meltwatch   # MeltwatchDown and the dashboard look for this name
    static_configs:
      - targets: ["meltwatch:9464"]
        labels:
          instance: localhost:9464   # alerts link here: make it the address at which people open the status page

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
