# These rules cover faults that the monitor may be unable to report itself. Alerts about patients
# come from the monitor, over MQTT.
groups:
  - name: precordia
    rules:
      - alert: PrecordiaDown
        expr: up{job="precordia"} == 0 or absent(up{job="precordia"})
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: The monitor does not answer, so nobody may be watched.

      - alert: PrecordiaStuck
        expr: precordia_stuck == 1
        labels: {severity: critical}
        annotations:
          summary: The monitor answers, but its analysis has stopped.

      - alert: PrecordiaLagging
        expr: precordia_lag_seconds > 1 or precordia_overloaded == 1
        for: 30s
        labels: {severity: warning}
        annotations:
          summary: The monitor cannot keep up, so alerts come late and screening is paused.

      - alert: PrecordiaBrokerLost
        expr: precordia_mqtt_connected == 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: The monitor is cut off from its broker, so no subscriber gets alerts.

      - alert: PrecordiaAlertsUndelivered
        expr: precordia_outbox_waiting_alerts > 0 and precordia_mqtt_connected == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The broker is connected, but does not confirm alerts.

      - alert: PrecordiaDroppingMessages
        expr: increase(precordia_mqtt_dropped_messages_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Beats or vitals were dropped on their way to the broker.

      - alert: PrecordiaFaults
        expr: >-
          increase(precordia_analysis_faults_total[10m]) > 0
          or increase(precordia_model_faults_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The analysis or a model failed for {{ $labels.patient }}; see the monitor's log.

      - alert: PrecordiaPatientUnmonitored
        expr: >-
          sum by (patient) (increase(precordia_unmonitored_seconds_total{reason!="standby"}[1h]))
          > 1800
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.patient }} went unmonitored for over half of the last hour."

      - alert: PrecordiaLongStandby
        expr: precordia_standby == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.patient }} has been in standby, with no alerts, for two hours."

      - alert: PrecordiaHistoryFailing
        expr: precordia_history_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Trends, strips and the ECG cannot be stored; see the monitor's log.

      - alert: PrecordiaStorageFull
        expr: precordia_storage_used_bytes > precordia_storage_quota_bytes
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The storage folder exceeds its quota, and nothing more may be deleted.

      - alert: PrecordiaConfigRefused
        expr: precordia_config_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The saved config is refused, so the monitor could not start again.
