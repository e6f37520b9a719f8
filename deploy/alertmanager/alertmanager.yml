route:
  receiver: operators
  group_by: [alertname]     # one notification, however many radars an outage hits
  group_wait: 30s
  repeat_interval: 24h
  routes:
    - matchers: ['severity="critical"']
      repeat_interval: 1h

receivers:
  - name: operators
    webhook_configs:
      - url: http://127.0.0.1:9095/   # a placeholder: alerts reach no one until this is your pager's or chat's
