# For `promtool test rules`. Each alert is shown quiet on a healthy worker and firing on a sick one.
rule_files:
  - ../../deploy/prometheus/rules.yml
evaluation_interval: 1m

tests:
  - name: a healthy worker, whose backlog drains and whose counters restart once
    interval: 1m
    input_series:
      - {series: 'up{job="kilocast", instance="a"}', values: 1+0x500}
      - {series: 'kilocast_ready{instance="a"}', values: 0 0 0 1+0x497}
      - {series: 'kilocast_partitions{instance="a"}', values: 0 0 0 6+0x497}
      - {series: 'kilocast_loop_age_seconds{instance="a"}', values: 0.1+0x500}
      - {series: 'kilocast_consumer_lag_records{partition="0"}', values: 9000-1000x9 9000-1000x9 0+0x480}
      - {series: 'kilocast_readings_total{job="kilocast", outcome="accepted"}', values: 0+999x500}
      - {series: 'kilocast_readings_total{job="kilocast", outcome="rejected"}', values: 0+1x500}
      - {series: 'kilocast_absolute_error_total{model="auto", lead="0-1h"}', values: 0+4x99 0+4x400}
      - {series: 'kilocast_naive_absolute_error_total{model="auto", lead="0-1h"}', values: 0+8x99 0+8x400}
      - {series: 'kilocast_absolute_load_total{model="auto", lead="0-1h"}', values: 0+64x99 0+64x400}
      - {series: 'kilocast_settings_info{instance="a", prefix="p", digest="1"}', values: 1+0x500}
      - {series: 'kilocast_settings_info{instance="b", prefix="p", digest="1"}', values: 1+0x500}
      - {series: 'kilocast_settings_info{instance="c", prefix="other", digest="2"}', values: 1+0x500}
      - {series: 'kilocast_split_meters{partition="0"}', values: 0+0x500}
      - {series: 'kilocast_weather_age_seconds{instance="w"}', values: 3000+0x500}
      - {series: 'kilocast_weather_period_seconds{instance="w"}', values: 3600+0x500}
      - {series: 'kilocast_meter_weather_age_seconds{meter="m"}', values: 60000+60x500}
      - {series: 'kilocast_export_ready{instance="e"}', values: 0 0 1+0x498}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[8h])', eval_time: 8h, exp_samples: []}
      - expr: model:kilocast_wape:ratio_rate1d
        eval_time: 8h
        exp_samples: [{labels: 'model:kilocast_wape:ratio_rate1d{model="auto"}', value: 0.0625}]
      - expr: model:kilocast_error_to_naive:ratio_rate1d
        eval_time: 8h
        exp_samples: [{labels: 'model:kilocast_error_to_naive:ratio_rate1d{model="auto"}', value: 0.5}]

  - name: a backlog that stays
    interval: 1m
    input_series:
      - {series: 'kilocast_consumer_lag_records{partition="3"}', values: 2000+10x30}
    alert_rule_test:
      - {alertname: KilocastLagging, eval_time: 14m}
      - alertname: KilocastLagging
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, partition: "3"}
            exp_annotations:
              summary: Partition 3 has been over 1,000 records behind for 15 minutes.
              description: Add workers, up to one per partition. During a warm start this is expected.

  - name: a model that is worse than naive, beside the baseline itself
    interval: 1m
    input_series:
      - {series: 'kilocast_absolute_error_total{model="elman", lead="1-6h"}', values: 0+12x400}
      - {series: 'kilocast_naive_absolute_error_total{model="elman", lead="1-6h"}', values: 0+10x400}
      - {series: 'kilocast_absolute_error_total{model="seasonal-naive", lead="1-6h"}', values: 0+10x400}
      - {series: 'kilocast_naive_absolute_error_total{model="seasonal-naive", lead="1-6h"}', values: 0+10x400}
    alert_rule_test:
      - {alertname: KilocastWorseThanNaive, eval_time: 5h}
      - alertname: KilocastWorseThanNaive
        eval_time: 6h10m
        exp_alerts:
          - exp_labels: {severity: warning, model: elman}
            exp_annotations:
              summary: The model elman errs more than seasonal naive.
              description: Find the meters with bottomk(10, kilocast_meter_skill_ratio), and check their feeds.

  - name: one record in twenty rejected
    interval: 1m
    input_series:
      - {series: 'kilocast_readings_total{job="kilocast", outcome="accepted"}', values: 0+95x30}
      - {series: 'kilocast_readings_total{job="kilocast", outcome="rejected"}', values: 0+5x30}
    alert_rule_test:
      - alertname: KilocastRejecting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: kilocast}
            exp_annotations:
              summary: Over 1% of the last hour's records were rejected.
              description: kilocast_rejects_total gives the codes, and the rejects topic gives each reason.

  - name: one worker stalled, one never ready, one down, and none with a partition
    interval: 1m
    input_series:
      - {series: 'kilocast_loop_age_seconds{instance="a"}', values: 0+60x15}
      - {series: 'kilocast_ready{instance="b"}', values: 0+0x15}
      - {series: 'kilocast_partitions{instance="b"}', values: 0+0x15}
      - {series: 'up{job="kilocast", instance="c"}', values: 0+0x15}
    alert_rule_test:
      - {alertname: KilocastWorkerStalled, eval_time: 2m}
      - alertname: KilocastWorkerStalled
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The loop of the worker a has stopped turning.
              description: Check the broker, then restart the worker. Nothing is lost by killing it.
      - alertname: KilocastWorkerNotReady
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: The worker b has been down or not ready for 10 minutes.
              description: Its /readyz and its log say what it is waiting for.
          - exp_labels: {severity: warning, job: kilocast, instance: c}
            exp_annotations:
              summary: The worker c has been down or not ready for 10 minutes.
              description: Its /readyz and its log say what it is waiting for.
      - alertname: KilocastNoWorker
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No worker serves any partition.
              description: No forecasts are issued. Readings wait in Kafka for as long as its retention allows.

  - name: workers that disagree, a split meter, old weather and a database that is down
    interval: 1m
    input_series:
      - {series: 'kilocast_settings_info{instance="a", prefix="p", digest="1"}', values: 1+0x30}
      - {series: 'kilocast_settings_info{instance="b", prefix="p", digest="2"}', values: 1+0x30}
      - {series: 'kilocast_split_meters{partition="0"}', values: 1+0x30}
      - {series: 'kilocast_weather_age_seconds{instance="w"}', values: 30000+60x30}
      - {series: 'kilocast_weather_period_seconds{instance="w"}', values: 3600+0x30}
      - {series: 'kilocast_export_ready{instance="e"}', values: 0+0x30}
      - {series: 'kilocast_meter_weather_age_seconds{meter="m"}', values: 110000+60x30}
    alert_rule_test:
      - alertname: KilocastNoWeather
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Most meters have had no weather forecast for over 30 hours.
              description: Check that kilocast weather, or your own sender, is running.
      - alertname: KilocastSettingsDiffer
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, prefix: p}
            exp_annotations:
              summary: Workers of p run with different settings.
              description: A meter changes its settings whenever its partition moves. Give every worker the same file.
      - alertname: KilocastSplitMeters
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Some meters are learnt on two partitions.
              description: Their producers hash keys differently. kilocast doctor names the meters and the cure.
      - alertname: KilocastOldWeather
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: w}
            exp_annotations:
              summary: The weather has not been fetched for over 6 hours longer than planned.
              description: Forecasts go on with the last weather, and then without. The log of kilocast weather says why.
      - alertname: KilocastConnectorNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: e}
            exp_annotations:
              summary: The connector e has been down or not ready for 10 minutes.
              description: Its /readyz and its log say what it is waiting for.
