# Example alert rules for heatpool; docs/reference/monitoring.md explains the metrics.
# Every process reports the figures of all, so each rule takes max() over instances and never sum().
groups:
  - name: heatpool
    rules:
      - alert: HeatpoolDown
        expr: absent(heatpool_clock_seconds)
        for: 3m
        labels: {severity: page}
        annotations:
          summary: No process answers with metrics. The service or its database is down.

      - alert: HeatpoolDatabaseFull
        expr: min(heatpool_database_writable) == 0
        labels: {severity: page}
        annotations:
          summary: The database takes no writes, so no reading is stored and no schedule renewed.

      # These two pass on the service's own alerts, until they are acknowledged or over. The rules after them
      # work from the raw figures; drop those that you would hear twice.
      - alert: HeatpoolAct
        expr: max by (pool, kind) (heatpool_open_alerts{severity="act", acknowledged="false"}) > 0
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.kind }} is open for {{ or $labels.pool `the service` }}; see GET /v1/alerts."

      - alert: HeatpoolCheck
        expr: max by (pool, kind) (heatpool_open_alerts{severity!="act", acknowledged="false"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.kind }} is open for {{ or $labels.pool `the service` }}; see GET /v1/alerts."

      - alert: HeatpoolDispatchLate
        expr: max by (pool) (heatpool_job_lateness_seconds{task="dispatch"}) > 300
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.pool }} has missed a dispatch. Its devices run free as their schedules expire."

      - alert: HeatpoolOrderLate
        expr: max by (pool) (heatpool_job_lateness_seconds{task="daily"}) > 420 < 1800
        labels: {severity: page}
        annotations:
          summary: "The daily job of {{ $labels.pool }} is late, and the day-ahead gate closes soon."

      - alert: HeatpoolJobLate
        expr: max by (pool, task) (heatpool_job_lateness_seconds{task!~"dispatch|daily"}) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.task }} job of {{ $labels.pool }} is late."

      - alert: HeatpoolJobFailing
        expr: max by (pool, task) (heatpool_job_failing) == 1
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.task }} job of {{ $labels.pool }} has failed, and not succeeded since."

      - alert: HeatpoolOffPlan
        expr: max by (pool) (heatpool_tracking_error_ratio) > 0.15 unless on (pool) heatpool_released == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pool }} is {{ $value | humanizePercentage }} off its plan."

      - alert: HeatpoolPlanRunsOut
        expr: max by (pool) (heatpool_planned_ahead_seconds) < 7200
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.pool }} ends within two hours."

      - alert: HeatpoolDevicesSilent
        expr: max by (pool) (heatpool_silent_devices / heatpool_devices) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the devices of {{ $labels.pool }} are silent."

      - alert: HeatpoolHomesCold
        expr: max by (pool) (heatpool_cold_devices / heatpool_devices) > 0.05
        for: 30m
        labels: {severity: page}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the homes of {{ $labels.pool }} are too cold."

      - alert: HeatpoolIngestStopped
        expr: max(rate(heatpool_readings_total{outcome="accepted"}[10m])) == 0 and on () heatpool_devices > 0
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No reading has been accepted for a quarter of an hour.

      - alert: HeatpoolReadingsRejected
        expr: |
          max(rate(heatpool_readings_total{outcome="rejected"}[15m]))
            > 0.05 * max(rate(heatpool_readings_total{outcome="accepted"}[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: More than one reading in twenty is rejected.

      - alert: HeatpoolSolverFailing
        expr: max(increase(heatpool_solver_seconds_count{outcome="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A solve failed or ran out of time in the last hour.

      - alert: HeatpoolSolverSlow
        expr: histogram_quantile(0.95, max by (le) (rate(heatpool_solver_seconds_bucket{outcome="solved"}[3h]))) > 5
        labels: {severity: warning}
        annotations:
          summary: One solve in twenty takes more than five seconds.

      - alert: HeatpoolServerErrors
        expr: max by (status) (increase(heatpool_http_replies_total{status=~"5.."}[10m])) > 10
        labels: {severity: warning}
        annotations:
          summary: "Callers get {{ $labels.status }}."

      - alert: HeatpoolFeedProblem
        expr: max by (kind, owner) (heatpool_feed_problems) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.kind }} feed of {{ $labels.owner }} has a problem; see GET /v1/feeds."

      - alert: HeatpoolBrpLinkStuck
        expr: max by (pool) (heatpool_brp_pending_messages) > 0
        for: 3m
        labels: {severity: page}
        annotations:
          summary: "The BRP has not taken the orders or bids of {{ $labels.pool }}."

      - alert: HeatpoolWebhookStuck
        expr: max(heatpool_webhook_wait_seconds) > 600
        labels: {severity: warning}
        annotations:
          summary: The alert webhook has not taken an alert for ten minutes.

      - alert: HeatpoolMemoryHigh
        expr: process_resident_memory_bytes > 2^30 and on (job, instance) heatpool_clock_seconds
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds more than 1 GiB."
