# Alerts about hazmon itself. While one of them fires, the absence of alarms means nothing.
groups:
  - name: hazmon
    rules:
      - alert: HazmonDown
        # absent() covers a job that was renamed or dropped, which leaves no `up` to be 0.
        expr: up{job="hazmon"} == 0 or absent(up{job="hazmon"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: hazmon is not answering, so no asset is being monitored
          action: Start it, and read its log. Until then, watch the plant by other means.

      - alert: HazmonNotReady
        expr: hazmon_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: hazmon has lost its broker or cannot store
          action: Its /readyz gives the reason.

      - alert: HazmonBehind
        expr: hazmon_lag_seconds > 10
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: hazmon is {{ $value | humanizeDuration }} behind its input, and its alarms are as late
          action: Send fewer readings, or give it a faster machine.

      - alert: HazmonHearsNothing
        expr: sum without (model) (increase(hazmon_readings_total[30m])) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: hazmon has applied no reading for an hour
          action: Run `hazmon sniff` on its site file.

      - alert: HazmonConnectionDown
        expr: hazmon_connection_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: hazmon's connection {{ $labels.connection }} is down
          action: Check that service. Alarms for it are kept, and are sent when it is back.

      - alert: HazmonDropping
        expr: increase(hazmon_output_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Events or points for {{ $labels.connection }} were refused, or did not fit its queue
          action: Read hazmon's log and that service's.
