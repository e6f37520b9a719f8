# critical: rainfall correction is getting no fresh answer; page someone. warning: for working hours.
# No rule looks at whether a layer was found, so dry weather fires none.
groups:
  - name: meltwatch
    rules:
      - alert: MeltwatchDown
        expr: up{job="meltwatch"} == 0 or absent(up{job="meltwatch"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: meltwatch does not answer.
          runbook: docs/runbook.md#meltwatchdown

      - alert: MeltwatchSpoolFailing
        expr: meltwatch_spool_failing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The spool cannot be written.
          runbook: docs/runbook.md#meltwatchspoolfailing

      - alert: MeltwatchNotReady
        expr: meltwatch_ready == 0 unless meltwatch_spool_failing == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: meltwatch runs but cannot work; /readyz says why.
          runbook: docs/runbook.md#meltwatchnotready

      # `unless`, because a radar that never sent a file has NaN, which fails every comparison.
      - alert: MeltwatchNoInput
        expr: >
          meltwatch_last_input_timestamp_seconds
          unless time() - meltwatch_last_input_timestamp_seconds < 300
          unless on (job, instance) meltwatch_ready == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: No usable file is coming from {{ $labels.radar }}.
          runbook: docs/runbook.md#meltwatchnoinput

      - alert: MeltwatchStaleAnswer
        expr: >
          time() - meltwatch_last_input_timestamp_seconds < 900
          unless time() - meltwatch_last_volume_timestamp_seconds < 1800
          unless on (job, instance) meltwatch_ready == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: Files come from {{ $labels.radar }}, but no recent volume is published.
          runbook: docs/runbook.md#meltwatchstaleanswer

      - alert: MeltwatchFilesFailing
        expr: >
          sum without (outcome) (
            increase(meltwatch_files_total{outcome=~"unreadable|crashed|timed_out|error"}[30m])
          ) > 2.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Three or more files were set aside in half an hour.
          runbook: docs/runbook.md#meltwatchfilesfailing

      - alert: MeltwatchBacklog
        expr: meltwatch_backlog_files + meltwatch_backlog_volumes > 20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Files and volumes are queueing.
          runbook: docs/runbook.md#meltwatchbacklog

      # The median, so that the catching up after a short outage does not count.
      - alert: MeltwatchSlowPublication
        expr: histogram_quantile(0.5, rate(meltwatch_publication_latency_seconds_bucket[15m])) > 30
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Most volumes take over 30 s to be published.
          runbook: docs/runbook.md#meltwatchslowpublication

      # Only while there is a fresh detection: `x == x` drops NaN. The PAM header stands in for a missing model.
      - record: radar:meltwatch_model_departure:meters
        expr: >
          (
            meltwatch_radar_minus_model_meters == meltwatch_radar_minus_model_meters
            or meltwatch_radar_minus_header_meters == meltwatch_radar_minus_header_meters
          )
          and time() - meltwatch_last_volume_timestamp_seconds < 1200

      - alert: MeltwatchFarFromModel
        expr: >
          abs(quantile_over_time(0.5, radar:meltwatch_model_departure:meters[1h])) > 700
          and count_over_time(radar:meltwatch_model_departure:meters[1h:1m]) > 30
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.radar }} and the model are over 700 m apart."
          runbook: docs/runbook.md#meltwatchfarfrommodel
