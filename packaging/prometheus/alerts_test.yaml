# For "promtool test rules". Each alert has series that must raise it, and series that must not.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="fingerpost", instance="bad"}', values: 0x40}
      - {series: 'up{job="fingerpost", instance="good"}', values: 1x39 0}
      - {series: 'up{job="other", instance="good"}', values: 0x40}
      - {series: 'fingerpost_refused_changes{instance="bad"}', values: 1x40}
      - {series: 'fingerpost_refused_changes{instance="good"}', values: 0x35 1x4}
      - {series: 'fingerpost_document_state{instance="bad", state="dropped"}', values: 1x40}
      - {series: 'fingerpost_document_state{instance="good", state="fresh"}', values: 1x40}
      - {series: 'fingerpost_log_dropped_lines_total{instance="bad"}', values: 0+9x40}
      - {series: 'fingerpost_log_dropped_lines_total{instance="good"}', values: 9x40}
      - {series: 'fingerpost_dcdn_healthy{instance="bad"}', values: 0x40}
      - {series: 'fingerpost_dcdn_drained{instance="bad"}', values: 0x40}
      - {series: 'fingerpost_dcdn_healthy{instance="good"}', values: 0x40}
      - {series: 'fingerpost_dcdn_drained{instance="good"}', values: 1x40}
      - {series: 'fingerpost_dcdn_limit_usage{instance="bad"}', values: 101x40}
      - {series: 'fingerpost_dcdn_limit_hard{instance="bad"}', values: 100x40}
      - {series: 'fingerpost_dcdn_limit_usage{instance="good"}', values: 100x40}
      - {series: 'fingerpost_dcdn_limit_hard{instance="good"}', values: 100x40}
      - {series: 'fingerpost_dcdn_limit_admitted_ratio{instance="bad"}', values: 0.4x40}
      - {series: 'fingerpost_dcdn_limit_admitted_ratio{instance="good"}', values: 1x20 0.4x19}
      - {series: 'fingerpost_dcdn_limit_stale{instance="bad"}', values: 1x40}
      - {series: 'fingerpost_dcdn_limit_stale{instance="good"}', values: 0x40}
      - {series: 'fingerpost_router_decisions_total{instance="bad", outcome="none"}', values: 0+20x40}
      - {series: 'fingerpost_router_decisions_total{instance="bad", outcome="fallback"}', values: 0+1000x40}
      - {series: 'fingerpost_router_decisions_total{instance="good", outcome="none"}', values: 0+5x40}
      - {series: 'fingerpost_router_decisions_total{instance="good", outcome="fallback"}', values: 0+1000x40}
      - {series: 'fingerpost_dns_dropped_total{instance="bad", reason="receive-buffer-full"}', values: 0+600x40}
      - {series: 'fingerpost_dns_dropped_total{instance="good", reason="rate-limit"}', values: 0+600x40}
      - {series: 'fingerpost_cache_origin_attempts_total{instance="bad", result="timeout"}', values: 0+10x40}
      - {series: 'fingerpost_cache_origin_attempts_total{instance="bad", result="answered"}', values: 0+100x40}
      - {series: 'fingerpost_cache_origin_attempts_total{instance="good", result="timeout"}', values: 0+1x40}
      - {series: 'fingerpost_cache_origin_attempts_total{instance="good", result="answered"}', values: 0+100x40}
      - {series: 'fingerpost_cache_responses_total{instance="bad", code="5xx"}', values: 0+20x40}
      - {series: 'fingerpost_cache_responses_total{instance="bad", code="2xx"}', values: 0+1000x40}
      - {series: 'fingerpost_cache_responses_total{instance="good", code="5xx"}', values: 0+5x40}
      - {series: 'fingerpost_cache_responses_total{instance="good", code="4xx"}', values: 0+1000x40}
      - {series: 'fingerpost_cache_storage_faults_total{instance="bad"}', values: 0+1x40}
      - {series: 'fingerpost_cache_storage_faults_total{instance="good"}', values: 0x35 1x4}
      - {series: 'fingerpost_triggers_total{instance="bad", type="purge", status="failed"}', values: 0x35 1x4}
      - {series: 'fingerpost_triggers_total{instance="good", type="purge", status="failed"}', values: 0x10 1x29}
      - {series: 'fingerpost_triggers_total{instance="good", type="preposition", status="failed"}', values: 0+1x40}
      - {series: 'fingerpost_cluster_connected{instance="bad"}', values: 0x40}
      - {series: 'fingerpost_cluster_connected{instance="good"}', values: 1x38 0x1}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="FingerpostDown", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostChangeRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostDocumentOutOfUse", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostLogLinesDropped", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostDCDNUnhealthy", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostDCDNOverHardLimit", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostDCDNShedding", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostTelemetryStale", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostViewersTurnedAway", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostDNSQueriesLost", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostOriginsFailing", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostCacheErrors", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostCacheDiskFaults", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostPurgeFailed", instance="bad"}', value: 1}
          - {labels: '{alertname="FingerpostClusterDisconnected", instance="bad"}', value: 1}
