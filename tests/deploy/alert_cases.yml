# For `promtool test rules`. Each case lists every alert that fires, so an extra one fails it too.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a day of dry weather, with a shower far from the model, a restart and one bad file, alerts no one
    interval: 1m
    input_series:
      - {series: 'up{job="meltwatch"}', values: 1x600 0 0 1x840}
      - {series: meltwatch_ready, values: 1x600 _ _ 0 1x840}
      - {series: meltwatch_spool_failing, values: 0x1440}
      - {series: meltwatch_backlog_files, values: 0x602 40 0x840}
      - {series: meltwatch_backlog_volumes, values: 0x1440}
      - {series: 'meltwatch_last_input_timestamp_seconds{radar="a"}', values: -200+60x1440}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="a"}', values: -500+60x1440}
      - {series: 'meltwatch_freezing_level_meters{radar="a"}', values: NaN+0x100 2000x10 NaN+0x1330}
      - {series: 'meltwatch_radar_minus_model_meters{radar="a"}', values: NaN+0x100 900x10 NaN+0x1330}
      - {series: 'meltwatch_radar_minus_header_meters{radar="a"}', values: NaN+0x1440}
      - {series: 'meltwatch_volumes_total{radar="a",status="detected"}', values: 0x100 2x1340}
      - {series: 'meltwatch_volumes_total{radar="a",status="insufficient_data"}', values: 0+0.2x1440}
      - {series: 'meltwatch_files_total{outcome="accepted"}', values: 0+1x1440}
      - {series: 'meltwatch_files_total{outcome="no_rhohv"}', values: 0+1x1440}
      - {series: 'meltwatch_files_total{outcome="unreadable"}', values: 0x300 1x1140}
      - {series: 'meltwatch_publication_latency_seconds_bucket{le="1"}', values: 0+0.2x1440}
      - {series: 'meltwatch_publication_latency_seconds_bucket{le="+Inf"}', values: 0+0.2x1440}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1d])', eval_time: 24h, exp_samples: []}

  - name: the daemon stops answering, and then its target is removed
    interval: 1m
    input_series:
      - {series: 'up{job="meltwatch"}', values: 1x5 0x10 stale}
    promql_expr_test:
      - {expr: &firing 'count by (alertname, radar) (ALERTS{alertstate="firing"})', eval_time: 8m, exp_samples: []}
      - {expr: *firing, eval_time: 9m, exp_samples: &down [{labels: '{alertname="MeltwatchDown"}', value: 1}]}
      - {expr: *firing, eval_time: 30m, exp_samples: *down}

  - name: a failing spool pages once, and not for its consequences
    interval: 1m
    input_series:
      - &up {series: 'up{job="meltwatch"}', values: 1x180}
      - {series: meltwatch_spool_failing, values: 1x60 0x10}
      - {series: meltwatch_ready, values: 0x60 1x10}
      - &input {series: 'meltwatch_last_input_timestamp_seconds{radar="a"}', values: 0+60x180}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="a"}', values: 0x60 3600+60x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - {expr: *firing, eval_time: 60m, exp_samples: [{labels: '{alertname="MeltwatchSpoolFailing"}', value: 1}]}
      - {expr: *firing, eval_time: 62m, exp_samples: []}

  - name: a lost input folder pages once, and not for each radar
    interval: 1m
    input_series:
      - *up
      - {series: meltwatch_spool_failing, values: 0x60}
      - {series: meltwatch_ready, values: 0x60}
      - {series: 'meltwatch_last_input_timestamp_seconds{radar="a"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 60m, exp_samples: [{labels: '{alertname="MeltwatchNotReady"}', value: 1}]}

  - name: one radar falls silent, one never spoke, and one sends every ten minutes
    interval: 1m
    input_series:
      - *up
      - {series: 'meltwatch_last_input_timestamp_seconds{radar="silent"}', values: 0x60}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="silent"}', values: 0x60}
      - {series: 'meltwatch_last_input_timestamp_seconds{radar="never"}', values: NaN+0x60}
      - {series: 'meltwatch_last_input_timestamp_seconds{radar="slow"}', values: 0x9 600x9 1200x9 1800x9}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="slow"}', values: -600x9 0x9 600x9 1200x9}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m, exp_samples: [&never {labels: '{alertname="MeltwatchNoInput",radar="never"}', value: 1}]}
      - {expr: *firing, eval_time: 39m, exp_samples: [*never, {labels: '{alertname="MeltwatchNoInput",radar="silent"}', value: 1}]}

  - name: files arrive, but the newest volume stays old
    interval: 1m
    input_series:
      - *up
      - *input
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="a"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 44m, exp_samples: []}
      - {expr: *firing, eval_time: 45m, exp_samples: [{labels: '{alertname="MeltwatchStaleAnswer",radar="a"}', value: 1}]}

  - name: two files fail, and then a third in another way
    interval: 1m
    input_series:
      - *up
      - {series: 'meltwatch_files_total{outcome="unreadable"}', values: 0x30 2x90}
      - {series: 'meltwatch_files_total{outcome="timed_out"}', values: 0x45 1x75}
    promql_expr_test:
      - {expr: *firing, eval_time: 45m, exp_samples: []}
      - {expr: *firing, eval_time: 55m, exp_samples: [{labels: '{alertname="MeltwatchFilesFailing"}', value: 1}]}
      - {expr: *firing, eval_time: 65m, exp_samples: []}

  - name: a backlog lasts
    interval: 1m
    input_series:
      - *up
      - {series: meltwatch_backlog_files, values: 15x30}
      - {series: meltwatch_backlog_volumes, values: 10x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="MeltwatchBacklog"}', value: 1}]}

  - name: a burst of late volumes passes, and lasting slowness does not
    interval: 1m
    input_series:
      - *up
      - {series: 'meltwatch_publication_latency_seconds_bucket{le="30"}', values: 0+1x60 60x60}
      - {series: 'meltwatch_publication_latency_seconds_bucket{le="60"}', values: 0+1x9 110+1x110}
      - {series: 'meltwatch_publication_latency_seconds_bucket{le="+Inf"}', values: 0+1x9 110+1x110}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 60m, exp_samples: []}
      - {expr: *firing, eval_time: 100m, exp_samples: [{labels: '{alertname="MeltwatchSlowPublication"}', value: 1}]}

  - name: radars depart from the model, through a dry gap, or from their header; a frozen gauge does not count
    interval: 1m
    input_series:
      - *up
      - {series: 'meltwatch_radar_minus_model_meters{radar="low"}', values: -900x20 NaN+0x10 -900x30}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="low"}', values: 0+60x60}
      - {series: 'meltwatch_radar_minus_model_meters{radar="header"}', values: NaN+0x60}
      - {series: 'meltwatch_radar_minus_header_meters{radar="header"}', values: 900x60}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="header"}', values: 0+60x60}
      - {series: 'meltwatch_radar_minus_model_meters{radar="near"}', values: 200x60}
      - {series: 'meltwatch_radar_minus_header_meters{radar="near"}', values: 900x60}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="near"}', values: 0+60x60}
      - {series: 'meltwatch_radar_minus_model_meters{radar="frozen"}', values: 900x60}
      - {series: 'meltwatch_last_volume_timestamp_seconds{radar="frozen"}', values: 0x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
      - expr: *firing
        eval_time: 60m
        exp_samples:
          - {labels: '{alertname="MeltwatchFarFromModel",radar="low"}', value: 1}
          - {labels: '{alertname="MeltwatchFarFromModel",radar="header"}', value: 1}
