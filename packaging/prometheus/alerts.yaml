# Example alerts for a scrape job named fingerpost. Fit the thresholds to your traffic.
groups:
  - name: fingerpost-process
    rules:
      - alert: FingerpostDown
        expr: up{job="fingerpost"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The admin listener does not answer, or refuses the token."}
      - alert: FingerpostChangeRefused
        expr: fingerpost_refused_changes > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A reload, file, pull or push was refused and the old state serves. The dashboard says why."}
      - alert: FingerpostDocumentOutOfUse
        expr: fingerpost_document_state{state=~"missing|dropped"} == 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.document }} is {{ $labels.state }}. Check the server that it comes from."}
      - alert: FingerpostLogLinesDropped
        expr: rate(fingerpost_log_dropped_lines_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The disk does not keep up with the {{ $labels.log }} log."}

  - name: fingerpost-router
    rules:
      - alert: FingerpostDCDNUnhealthy
        expr: fingerpost_dcdn_healthy == 0 unless fingerpost_dcdn_drained == 1
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.dcdn }} fails its health checks and gets no viewers."}
      - alert: FingerpostDCDNOverHardLimit
        expr: fingerpost_dcdn_limit_usage > fingerpost_dcdn_limit_hard
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.dcdn }} stays over its hard {{ $labels.type }} limit. Look for traffic that no router sent."}
      - alert: FingerpostDCDNShedding
        expr: fingerpost_dcdn_limit_admitted_ratio < 0.5
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.dcdn }} has {{ $labels.type }} capacity for under half of its viewers."}
      - alert: FingerpostTelemetryStale
        expr: fingerpost_dcdn_limit_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.dcdn }} has stopped reporting its {{ $labels.type }} usage, so its share cannot rise."}
      - alert: FingerpostViewersTurnedAway
        expr: |
          sum by (job, instance) (rate(fingerpost_router_decisions_total{outcome="none"}[5m]))
            / sum by (job, instance) (rate(fingerpost_router_decisions_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 1% of viewers have neither a dCDN nor a fallback. Ask /v1/explain why."}
      - alert: FingerpostDNSQueriesLost
        expr: rate(fingerpost_dns_dropped_total{reason=~"receive-buffer-full|send-failed"}[5m]) > 1
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The name server does not keep up ({{ $labels.reason }})."}

  - name: fingerpost-cache
    rules:
      - alert: FingerpostOriginsFailing
        expr: |
          sum by (job, instance) (rate(fingerpost_cache_origin_attempts_total{result!="answered"}[5m]))
            / sum by (job, instance) (rate(fingerpost_cache_origin_attempts_total[5m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of the requests to origins fail. The log names the endpoints."}
      - alert: FingerpostCacheErrors
        expr: |
          sum by (job, instance) (rate(fingerpost_cache_responses_total{code="5xx"}[5m]))
            / sum by (job, instance) (rate(fingerpost_cache_responses_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 1% of the node's responses are 5xx. Their Cache-Status says why."}
      - alert: FingerpostCacheDiskFaults
        expr: rate(fingerpost_cache_storage_faults_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Cache files are damaged or cannot be written. Check the disk."}
      - alert: FingerpostPurgeFailed
        expr: increase(fingerpost_triggers_total{type=~"purge|invalidate", status="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "A trigger to {{ $labels.type }} failed. See /v1/triggers/failed."}

  - name: fingerpost-cluster
    rules:
      - alert: FingerpostClusterDisconnected
        expr: fingerpost_cluster_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "NATS is out of reach, so this member serves its last state and refuses pushes and purges."}
