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
