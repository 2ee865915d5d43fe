# For `promtool test rules`. Each case has a healthy spell, a short one that must not fire where a
# rule waits, and the fault.
rule_files: [../../dashboards/stack/prometheus/rules.yml]
evaluation_interval: 5s
tests:
  - name: down
    interval: 5s
    input_series:
      - {series: 'up{job="precordia"}', values: "1 1 0 0 1 1 0x10"}
    promql_expr_test:
      - {expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 15s}
      - expr: *firing
        eval_time: 50s
        exp_samples: [{labels: '{alertname="PrecordiaDown"}', value: 1}]

  - name: never scraped
    promql_expr_test:
      - expr: *firing
        eval_time: 20s
        exp_samples: [{labels: '{alertname="PrecordiaDown"}', value: 1}]

  - name: lagging, then overloaded, then stuck
    interval: 10s
    input_series:
      - &up {series: 'up{job="precordia"}', values: 1x99}
      - {series: precordia_lag_seconds, values: "0.02 3 0.02 2x5 0.02x20"}
      - {series: precordia_overloaded, values: "0x8 1x5 0x20"}
      - {series: precordia_stuck, values: "0x19 1x5"}
    promql_expr_test:
      - {expr: *firing, eval_time: 15s}
      - expr: *firing
        eval_time: 70s
        exp_samples: &lagging [{labels: '{alertname="PrecordiaLagging"}', value: 1}]
      - {expr: *firing, eval_time: 135s, exp_samples: *lagging}
      - {expr: *firing, eval_time: 180s}
      - expr: *firing
        eval_time: 200s
        exp_samples: [{labels: '{alertname="PrecordiaStuck"}', value: 1}]

  - name: cut off, then connected to a broker that confirms nothing
    interval: 10s
    input_series:
      - *up
      - {series: precordia_mqtt_connected, values: "1 0 1 0x9 1x20"}
      - {series: precordia_outbox_waiting_alerts, values: "0 1 0 3x30"}
    promql_expr_test:
      - {expr: *firing, eval_time: 15s}
      - expr: *firing
        eval_time: 120s
        exp_samples: [{labels: '{alertname="PrecordiaBrokerLost"}', value: 1}]
      - expr: *firing
        eval_time: 200s
        exp_samples: [{labels: '{alertname="PrecordiaAlertsUndelivered"}', value: 1}]

  - name: drops and faults
    interval: 10s
    input_series:
      - *up
      - {series: precordia_mqtt_dropped_messages_total, values: "7x5 90x90"}
      - {series: 'precordia_analysis_faults_total{patient="a"}', values: "0x50 1x40"}
      - {series: 'precordia_model_faults_total{patient="b", model="m"}', values: "0x50 1x40"}
    promql_expr_test:
      - {expr: *firing, eval_time: 40s}
      - expr: *firing
        eval_time: 70s
        exp_samples: [{labels: '{alertname="PrecordiaDroppingMessages"}', value: 1}]
      - expr: *firing
        eval_time: 9m
        exp_samples: [{labels: '{alertname="PrecordiaFaults"}', value: 2}]

  - name: a shower, then a long standby, and a lead that stays off
    interval: 1m
    input_series:
      - {series: 'up{job="precordia"}', values: 1x240}
      - {series: 'precordia_standby{patient="a"}', values: "1x20 0x9 1x200"}
      - series: 'precordia_unmonitored_seconds_total{patient="a", reason="standby"}'
        values: 0+60x230
      - series: 'precordia_unmonitored_seconds_total{patient="b", reason="lead_off"}'
        values: 0x40 0+60x40 2400x150
    promql_expr_test:
      - {expr: *firing, eval_time: 60m}
      - expr: *firing
        eval_time: 80m
        exp_samples: [{labels: '{alertname="PrecordiaPatientUnmonitored"}', value: 1}]
      - expr: *firing
        eval_time: 160m
        exp_samples: [{labels: '{alertname="PrecordiaLongStandby"}', value: 1}]

  - name: storage and config
    interval: 10s
    input_series:
      - *up
      - {series: precordia_history_failing, values: 1x99}
      - {series: precordia_config_refused, values: 1x99}
      - {series: precordia_storage_used_bytes, values: 11x99}
      - {series: precordia_storage_quota_bytes, values: 10x99}
    promql_expr_test:
      - {expr: *firing, eval_time: 50s}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="PrecordiaHistoryFailing"}', value: 1}
          - {labels: '{alertname="PrecordiaConfigRefused"}', value: 1}
          - {labels: '{alertname="PrecordiaStorageFull"}', value: 1}
