# Prometheus alert rules for Spoolgate. Their tests are in tests/dashboards/alerts.test.yml.
groups:
  - name: spoolgate
    rules:
      # A target is a gateway if it has exported build_info, whatever its job is called.
      - alert: SpoolgateDown
        expr: |
          (up == 0 and on (job, instance) last_over_time(spoolgate_build_info[1d]))
            or on () absent(spoolgate_build_info)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus cannot scrape {{ or $labels.instance "any gateway" }}.'

      - alert: SpoolgateUpstreamDown
        expr: spoolgate_upstream_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot connect to the app at {{ $labels.upstream }}."

      # A wait is short, so on a quiet route some scrapes see none. One restart ends before `for`.
      - alert: SpoolgateRequestsWaiting
        expr: sum by (job, route) (max_over_time(spoolgate_waiting_requests[1m])) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "Requests to {{ $labels.route }} keep waiting for an app that takes no connections."

      - alert: SpoolgateConnectionsNearLimit
        expr: spoolgate_connections / spoolgate_connections_limit > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at {{ $value | humanizePercentage }} of max_connections."

      # One burst ends before `for` does.
      - alert: SpoolgateAcceptErrors
        expr: increase(spoolgate_accept_errors_total[5m]) > 0
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps failing to accept connections. Check its limit on open files."

      # `for` is longer than the window, so that one failure on a quiet route wakes nobody.
      - alert: SpoolgateServerErrors
        expr: |
          sum by (job, route) (rate(spoolgate_requests_total{status=~"5.."}[5m]))
            / sum by (job, route) (rate(spoolgate_requests_total[5m])) > 0.05
        for: 6m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests to {{ $labels.route }} get a 5xx."

      - alert: SpoolgateAppSlow
        expr: |
          histogram_quantile(0.95, sum by (job, route, le) (rate(spoolgate_app_seconds_bucket[5m]))) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The app takes over 10 s to answer more than 5% of requests to {{ $labels.route }}."

      - alert: SpoolgateManyRefusals
        expr: |
          (sum by (job, route, code) (increase(spoolgate_rejections_total{enforced="true", code!~"upstream_.*|spool_full|store_unavailable"}[15m])) >= 10)
            / on (job, route) group_left
          sum by (job, route) (increase(spoolgate_requests_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests to {{ $labels.route }} are refused with {{ $labels.code }}."

      # Of the bodies that fit. Prometheus 3 stores the bound 1 as "1.0".
      - alert: SpoolgateBodiesNearLimit
        expr: |
          1 - sum by (job, route) (increase(spoolgate_body_limit_ratio_bucket{le="0.9"}[1h]))
            / (sum by (job, route) (increase(spoolgate_body_limit_ratio_bucket{le=~"1|1.0"}[1h])) >= 20) > 0.1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $value | humanizePercentage }} of bodies on {{ $labels.route }} are within 10% of max_body."

      # `for` is longer than the window, so that a rolling deploy's replays pass.
      - alert: SpoolgateMiddlewareMissing
        expr: sum by (job, route) (increase(spoolgate_handoffs_total{kind="replay"}[15m])) > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Uploads to {{ $labels.route }} are copied: the app lacks SpoolgateMiddleware or cannot read the spool."

      - alert: SpoolgateCannotStore
        expr: |
          sum by (job, instance, code) (increase(spoolgate_rejections_total{code=~"spool_full|store_unavailable"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses uploads with {{ $labels.code }}."

      # These two also fire with enforce = false, which lets such uploads pass.
      - alert: SpoolgateScannerUnavailable
        expr: sum by (job, instance) (increase(spoolgate_scans_total{result="unavailable"}[5m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gets no verdict from clamd. Run spoolgate doctor."

      - alert: SpoolgateMalwareFound
        expr: sum by (job, route) (increase(spoolgate_scans_total{result="infected"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Malware was sent to {{ $labels.route }}. The gateway's log has the signature."

      # Also sees clean-up fail, which refuses no upload. One failure ends before `for` does.
      - alert: SpoolgateStoreErrors
        expr: sum by (job, instance, operation) (increase(spoolgate_store_errors_total[5m])) > 0
        for: 6m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.operation }} calls from {{ $labels.instance }} to the object store keep failing."

      # The second half sees a server that comes and goes between scrapes.
      - alert: SpoolgateValkeyDown
        expr: spoolgate_valkey_up == 0 or increase(spoolgate_valkey_fallbacks_total[1m]) > 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use Valkey, and counts rates and uploads for itself."

      # With no quota the limit is +Inf, and the share is 0.
      - alert: SpoolgateSpoolNearQuota
        expr: spoolgate_spool_bytes / spoolgate_spool_limit_bytes > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The spool of {{ $labels.instance }} is at {{ $value | humanizePercentage }} of max_size."

      # Uploads are refused at min_free. It counts as 0 for a gateway too old to export it.
      - alert: SpoolgateDiskLow
        expr: |
          spoolgate_spool_free_bytes
            < (spoolgate_spool_min_free_bytes or 0 * spoolgate_spool_free_bytes) + 1024 ^ 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The spool's disk on {{ $labels.instance }} has {{ $value | humanize1024 }}B free."

      - alert: SpoolgateReloadFailed
        expr: spoolgate_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still runs its old config. Run spoolgate check."
