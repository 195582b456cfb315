# For `promtool test rules`. `0+10x60` grows by 10, 60 times.
rule_files: [../../dashboards/alerts.yml]

tests:
  - name: a gateway that stays down alerts in any job, and a restart or another program does not
    interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="a"}', values: 1 0 1 1 0x130}
      - {series: 'spoolgate_build_info{job="pods", instance="a"}', values: 1 stale 1 1 stale}
      - {series: 'up{job="pods", instance="b"}', values: 0x134}
      - {series: 'up{job="other", instance="a"}', values: 0x134}
    alert_rule_test:
      - {alertname: SpoolgateDown, eval_time: 1m}
      - {alertname: SpoolgateDown, eval_time: 3m}
      - alertname: SpoolgateDown
        eval_time: 7m
        exp_alerts: &a_is_down
          - exp_labels: {severity: critical, job: pods, instance: a}
            exp_annotations: {summary: Prometheus cannot scrape a.}
      - {alertname: SpoolgateDown, eval_time: 2h, exp_alerts: *a_is_down}

  - name: of a fleet, the gateway that is down alerts, and one that was taken away does not
    interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="a"}', values: 1 0x9}
      - {series: 'spoolgate_build_info{job="pods", instance="a"}', values: 1 stale}
      - {series: 'up{job="pods", instance="b"}', values: 1x10}
      - {series: 'spoolgate_build_info{job="pods", instance="b"}', values: 1x10}
      - {series: 'up{job="pods", instance="c"}', values: 1 0 stale}
      - {series: 'spoolgate_build_info{job="pods", instance="c"}', values: 1 stale}
    alert_rule_test:
      - {alertname: SpoolgateDown, eval_time: 4m, exp_alerts: *a_is_down}

  - name: no gateway at all alerts
    interval: 1m
    input_series:
      - {series: 'up{job="other", instance="b"}', values: 1x5}
    alert_rule_test:
      - alertname: SpoolgateDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: Prometheus cannot scrape any gateway.}

  - name: waits that keep coming alert, even with gaps, and those of one restart do not
    interval: 30s
    input_series:
      - {series: 'spoolgate_waiting_requests{route="video"}', values: 1 0 1 0 1 0 1 0 1 0 1}
      - {series: 'spoolgate_waiting_requests{route="restarted"}', values: 40 90 0x8}
    alert_rule_test:
      - {alertname: SpoolgateRequestsWaiting, eval_time: 2m}
      - alertname: SpoolgateRequestsWaiting
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, route: video}
            exp_annotations:
              summary: Requests to video keep waiting for an app that takes no connections.

  - name: connections that stay near the limit alert, and a peak does not
    interval: 1m
    input_series:
      - {series: 'spoolgate_connections{instance="a"}', values: 100 100 80x7 95x10}
      - {series: 'spoolgate_connections_limit{instance="a"}', values: 100x20}
      - {series: 'spoolgate_connections{instance="b"}', values: 500x20}
      - {series: 'spoolgate_connections_limit{instance="b"}', values: 1000x20}
    alert_rule_test:
      - {alertname: SpoolgateConnectionsNearLimit, eval_time: 1m}
      - {alertname: SpoolgateConnectionsNearLimit, eval_time: 9m}
      - alertname: SpoolgateConnectionsNearLimit
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a is at 95% of max_connections.}

  - name: lasting accept errors alert until they end, and one burst does not
    interval: 1m
    input_series:
      - {series: 'spoolgate_accept_errors_total{instance="a"}', values: 0+2x10 20x10}
      - {series: 'spoolgate_accept_errors_total{instance="b"}', values: 0 50x20}
    alert_rule_test:
      - {alertname: SpoolgateAcceptErrors, eval_time: 5m}
      - alertname: SpoolgateAcceptErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a keeps failing to accept connections. Check its limit on open files.
      - {alertname: SpoolgateAcceptErrors, eval_time: 16m}

  - name: only the upstream that stays down alerts
    interval: 1m
    input_series:
      - {series: 'spoolgate_upstream_up{instance="a", upstream="app1:8000"}', values: 1 0 1 1 0x10}
      - {series: 'spoolgate_upstream_up{instance="a", upstream="app2:8000"}', values: 1x14}
    alert_rule_test:
      - {alertname: SpoolgateUpstreamDown, eval_time: 1m}
      - alertname: SpoolgateUpstreamDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, upstream: "app1:8000"}
            exp_annotations: {summary: "a cannot connect to the app at app1:8000."}

  - name: lasting 5xx alert, and a small share or a lone one does not
    interval: 1m
    input_series:
      - {series: 'spoolgate_requests_total{route="bad", status="200"}', values: 0+80x20}
      - {series: 'spoolgate_requests_total{route="bad", status="502"}', values: 0+20x20}
      - {series: 'spoolgate_requests_total{route="good", status="200"}', values: 0+96x20}
      - {series: 'spoolgate_requests_total{route="good", status="500"}', values: 0+4x20}
      - {series: 'spoolgate_requests_total{route="quiet", status="500"}', values: 0 1x19}
    alert_rule_test:
      - {alertname: SpoolgateServerErrors, eval_time: 6m}
      - alertname: SpoolgateServerErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, route: bad}
            exp_annotations: {summary: 20% of requests to bad get a 5xx.}

  - name: only the route with many slow answers alerts
    interval: 1m
    input_series:
      - {series: 'spoolgate_app_seconds_bucket{route="slow", le="10"}', values: 0+90x30}
      - {series: 'spoolgate_app_seconds_bucket{route="slow", le="30"}', values: 0+100x30}
      - {series: 'spoolgate_app_seconds_bucket{route="slow", le="+Inf"}', values: 0+100x30}
      - {series: 'spoolgate_app_seconds_bucket{route="fast", le="10"}', values: 0+99x30}
      - {series: 'spoolgate_app_seconds_bucket{route="fast", le="30"}', values: 0+100x30}
      - {series: 'spoolgate_app_seconds_bucket{route="fast", le="+Inf"}', values: 0+100x30}
    alert_rule_test:
      - {alertname: SpoolgateAppSlow, eval_time: 10m}
      - alertname: SpoolgateAppSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, route: slow}
            exp_annotations:
              summary: The app takes over 10 s to answer more than 5% of requests to slow.

  - name: refusals alert when they are many, a large share, enforced and the client's doing
    interval: 1m
    input_series:
      - {series: 'spoolgate_requests_total{route="avatar"}', values: 0+100x40}
      - series: 'spoolgate_rejections_total{route="avatar", code="body_too_large", enforced="true"}'
        values: 0+25x40
      - series: 'spoolgate_rejections_total{route="avatar", code="rate_limited", enforced="true"}'
        values: 0+5x40
      - series: 'spoolgate_rejections_total{route="avatar", code="upstream_timeout", enforced="true"}'
        values: 0+25x40
      - series: 'spoolgate_rejections_total{route="avatar", code="too_many_files", enforced="false"}'
        values: 0+25x40
      - {series: 'spoolgate_requests_total{route="quiet"}', values: 0+0.5x40}
      - series: 'spoolgate_rejections_total{route="quiet", code="body_too_large", enforced="true"}'
        values: 0+0.5x40
    alert_rule_test:
      - {alertname: SpoolgateManyRefusals, eval_time: 10m}
      - alertname: SpoolgateManyRefusals
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, route: avatar, code: body_too_large}
            exp_annotations: {summary: 25% of requests to avatar are refused with body_too_large.}

  - name: bodies near the limit alert, however the bound is spelled, unless they are few
    interval: 1m
    input_series:
      - {series: 'spoolgate_body_limit_ratio_bucket{route="v2", le="0.9"}', values: 0+6x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="v2", le="1"}', values: 0+8x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="v2", le="10"}', values: 0+9x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="v3", le="0.9"}', values: 0+4x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="v3", le="1.0"}', values: 0+8x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="roomy", le="0.9"}', values: 0+95x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="roomy", le="1"}', values: 0+100x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="quiet", le="0.9"}', values: 0x70}
      - {series: 'spoolgate_body_limit_ratio_bucket{route="quiet", le="1"}', values: 0+0.25x70}
    alert_rule_test:
      - {alertname: SpoolgateBodiesNearLimit, eval_time: 20m}
      - alertname: SpoolgateBodiesNearLimit
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: info, route: v2}
            exp_annotations: {summary: 25% of bodies on v2 are within 10% of max_body.}
          - exp_labels: {severity: info, route: v3}
            exp_annotations: {summary: 50% of bodies on v3 are within 10% of max_body.}

  - name: lasting replays alert, and those of a rolling deploy do not
    interval: 1m
    input_series:
      - {series: 'spoolgate_handoffs_total{route="video", kind="replay"}', values: 0+1x40}
      - {series: 'spoolgate_handoffs_total{route="deployed", kind="replay"}', values: 0 3 6 9x37}
      - {series: 'spoolgate_handoffs_total{route="deployed", kind="reference"}', values: 0+3x40}
    alert_rule_test:
      - {alertname: SpoolgateMiddlewareMissing, eval_time: 16m}
      - alertname: SpoolgateMiddlewareMissing
        eval_time: 21m
        exp_alerts:
          - exp_labels: {severity: warning, route: video}
            exp_annotations:
              summary: "Uploads to video are copied: the app lacks SpoolgateMiddleware or cannot read the spool."

  - name: the first upload that cannot be stored alerts, for a while
    interval: 1m
    input_series:
      - {series: 'spoolgate_rejections_total{instance="a", code="spool_full"}', values: 0x4 1x15}
      - {series: 'spoolgate_rejections_total{instance="a", code="body_too_large"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: SpoolgateCannotStore, eval_time: 4m}
      - alertname: SpoolgateCannotStore
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, code: spool_full}
            exp_annotations: {summary: a refuses uploads with spool_full.}
      - {alertname: SpoolgateCannotStore, eval_time: 15m}

  - name: a scan with no verdict and a hit each alert for a while, and other scans do not
    interval: 1m
    input_series:
      - {series: 'spoolgate_scans_total{instance="a", route="r", result="unavailable"}', values: 0x4 1x25}
      - {series: 'spoolgate_scans_total{instance="b", route="s", result="infected"}', values: 0x4 1x25}
      - {series: 'spoolgate_scans_total{instance="c", route="t", result="clean"}', values: 0+9x30}
      - {series: 'spoolgate_scans_total{instance="c", route="t", result="not_scanned"}', values: 0+1x30}
    alert_rule_test:
      - {alertname: SpoolgateScannerUnavailable, eval_time: 4m}
      - {alertname: SpoolgateMalwareFound, eval_time: 4m}
      - alertname: SpoolgateScannerUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a gets no verdict from clamd. Run spoolgate doctor.}
      - alertname: SpoolgateMalwareFound
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, route: s}
            exp_annotations: {summary: "Malware was sent to s. The gateway's log has the signature."}
      - {alertname: SpoolgateScannerUnavailable, eval_time: 15m}
      - {alertname: SpoolgateMalwareFound, eval_time: 25m}

  - name: lasting store errors alert until they end, and a lone one does not
    interval: 1m
    input_series:
      - {series: 'spoolgate_store_errors_total{instance="a", operation="delete"}', values: 0+2x10 20x10}
      - {series: 'spoolgate_store_errors_total{instance="a", operation="part"}', values: 0 1x20}
      - {series: 'spoolgate_store_errors_total{instance="b", operation="delete"}', values: 0x21}
    alert_rule_test:
      - {alertname: SpoolgateStoreErrors, eval_time: 5m}
      - alertname: SpoolgateStoreErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, operation: delete}
            exp_annotations: {summary: delete calls from a to the object store keep failing.}
      - {alertname: SpoolgateStoreErrors, eval_time: 16m}

  - name: a spool near its quota alerts, and one with no quota does not
    interval: 1m
    input_series:
      - {series: 'spoolgate_spool_bytes{instance="a"}', values: 80x9 95x10}
      - {series: 'spoolgate_spool_limit_bytes{instance="a"}', values: 100x20}
      - {series: 'spoolgate_spool_bytes{instance="b"}', values: 1e12x20}
      - {series: 'spoolgate_spool_limit_bytes{instance="b"}', values: Inf+0x20}
    alert_rule_test:
      - {alertname: SpoolgateSpoolNearQuota, eval_time: 9m}
      - alertname: SpoolgateSpoolNearQuota
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The spool of a is at 95% of max_size.}

  - name: a disk with under 1 GiB free alerts
    interval: 1m
    input_series:
      - {series: 'spoolgate_spool_free_bytes{instance="a"}', values: 1073741824x9 536870912x10}
    alert_rule_test:
      - {alertname: SpoolgateDiskLow, eval_time: 9m}
      - alertname: SpoolgateDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The spool's disk on a has 512MiB free."}

  - name: a disk within 1 GiB of its own min_free alerts
    interval: 1m
    input_series:
      - {series: 'spoolgate_spool_free_bytes{instance="a"}', values: 11811160064x9 11274289152x10}
      - {series: 'spoolgate_spool_min_free_bytes{instance="a"}', values: 10737418240x20}
      - {series: 'spoolgate_spool_free_bytes{instance="b"}', values: 2147483648x20}
      - {series: 'spoolgate_spool_min_free_bytes{instance="b"}', values: 268435456x20}
    alert_rule_test:
      - {alertname: SpoolgateDiskLow, eval_time: 9m}
      - alertname: SpoolgateDiskLow
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The spool's disk on a has 10.5GiB free."}

  - name: a Valkey that is down or keeps failing alerts, and one short outage does not
    interval: 30s
    input_series:
      - {series: 'spoolgate_valkey_up{instance="a"}', values: 1 0x15 1x10}
      - {series: 'spoolgate_valkey_up{instance="b"}', values: 1x26}
      - {series: 'spoolgate_valkey_fallbacks_total{instance="b"}', values: 0+1x15 15x10}
      - {series: 'spoolgate_valkey_up{instance="c"}', values: 1x5 0 1x20}
      - {series: 'spoolgate_valkey_fallbacks_total{instance="c"}', values: 0x5 9x21}
    alert_rule_test:
      - {alertname: SpoolgateValkeyDown, eval_time: 2m}
      - alertname: SpoolgateValkeyDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot use Valkey, and counts rates and uploads for itself."}
          - exp_labels: {severity: warning, instance: b}
            exp_annotations: {summary: "b cannot use Valkey, and counts rates and uploads for itself."}
      - {alertname: SpoolgateValkeyDown, eval_time: 12m}

  - name: a failed reload alerts until a good one
    interval: 1m
    input_series:
      - {series: 'spoolgate_config_last_reload_successful{instance="a"}', values: 1 0x9 1x5}
    alert_rule_test:
      - {alertname: SpoolgateReloadFailed, eval_time: 3m}
      - alertname: SpoolgateReloadFailed
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a still runs its old config. Run spoolgate check.}
      - {alertname: SpoolgateReloadFailed, eval_time: 12m}
