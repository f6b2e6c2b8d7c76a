rule_files: [../../dashboards/prometheus/rules.yml]

tests:
  - name: a healthy hazmon raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="hazmon"}', values: 1x70}
      - {series: hazmon_ready, values: 1x70}
      - {series: hazmon_lag_seconds, values: 0.1x70}
      - {series: 'hazmon_readings_total{model="a"}', values: 0+5x70}
      - {series: 'hazmon_readings_total{model="b"}', values: 0x70}
      - {series: 'hazmon_connection_up{connection="mqtt"}', values: 1x70}
      - {series: 'hazmon_output_dropped_total{connection="influxdb"}', values: 7x70}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 70m, exp_samples: []}

  - name: a failed scrape is down
    interval: 1m
    input_series:
      - {series: 'up{job="hazmon"}', values: 1 0x5}
    promql_expr_test:
      - &firing
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{alertname="HazmonDown"}', value: 1}]

  - name: so is no scrape at all
    interval: 1m
    promql_expr_test: [*firing]

  - name: each trouble of a running hazmon has its alert
    interval: 1m
    input_series:
      - {series: 'up{job="hazmon"}', values: 1x70}
      - {series: hazmon_ready, values: 0x70}
      - {series: hazmon_lag_seconds, values: 45x70}
      - {series: 'hazmon_readings_total{model="a"}', values: 9x70}
      - {series: 'hazmon_connection_up{connection="mqtt"}', values: 0x70}
      - {series: 'hazmon_output_dropped_total{connection="influxdb"}', values: 0+1x70}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="HazmonNotReady"}', value: 1}
          - {labels: '{alertname="HazmonBehind"}', value: 1}
          - {labels: '{alertname="HazmonHearsNothing"}', value: 1}
          - {labels: '{alertname="HazmonConnectionDown"}', value: 1}
          - {labels: '{alertname="HazmonDropping"}', value: 1}
