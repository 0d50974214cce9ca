- alert: McpttStoreDown
  expr: mcptt_store_up{OURS} == 0
  for: 30s
  labels: {severity: critical}
  annotations:
    summary: "{{ $labels.pod }} cannot reach Redis. Calls in progress go on; new ones are refused."
- alert: McpttReplicaLost
  expr: sum by (namespace, job) (increase(mcptt_replicas_lost_total{OURS}[10m])) > 0
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.job }} saw a replica vanish without handing over."
- alert: McpttCallsFenced
  expr: increase(mcptt_calls_fenced_total{OURS}[10m]) > 0
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.pod }} was frozen or cut off, and lost calls to another replica."
- alert: McpttServerErrors
  expr: sum by (namespace, job) (rate(mcptt_refusals_total{OURS,status=~"5.."}[5m])) > 0.1
  for: 5m
  labels: {severity: critical}
  annotations:
    summary: "{{ $labels.job }} refuses requests with 5xx: it is overloaded, or something that it needs is down."
- alert: McpttSlowCallSetup
  expr: histogram_quantile(0.95, sum by (namespace, job, le) (rate(mcptt_call_setup_seconds_bucket{OURS}[5m]))) > 1
  for: 10m
  labels: {severity: warning}
  annotations:
    summary: More than one call in twenty takes over a second to set up.
- alert: McpttMediaSendErrors
  expr: rate(mcptt_media_send_errors_total{OURS}[5m]) > 1
  for: 5m
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.pod }} cannot send some voice or floor control packets."
- alert: McpttDocumentsUnavailable
  expr: rate(mcptt_document_lookups_total{OURS,result=~"stale|unavailable"}[5m]) > 0
  for: 5m
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.pod }} gets no answer from the gms-adapter."
- alert: McpttDocumentProblems
  expr: max by (namespace, job) (mcptt_document_problems{OURS}) > 0
  for: 5m
  labels: {severity: warning}
  annotations:
    summary: Some documents have problems. The log of the gms-adapter names each.
- alert: McpttEventsDropped
  expr: sum by (namespace, job) (increase(mcptt_events_dropped_total{OURS}[10m])) > 0
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.job }} has lost events: NATS is down, too slow, or has no JetStream."
- alert: McpttRegroupsRefused
  expr: sum by (namespace, job) (increase(mcptt_regroup_changes_total{OURS,outcome="refused"}[10m])) > 3
  labels: {severity: warning}
  annotations:
    summary: Regroups keep failing at a non-controlling or participating function, ours or a partner's.
- alert: McpttCertificateExpires
  expr: min by (namespace, job, use, kind) (mcptt_tls_expiry_timestamp_seconds{OURS}) - time() < 7 * 86400
  for: 10m
  labels: {severity: warning}
  annotations:
    summary: "The {{ $labels.kind }} that {{ $labels.job }} has for {{ $labels.use }} expires within a week."
- alert: McpttCertificateRefused
  expr: increase(mcptt_tls_reload_failures_total{OURS}[10m]) > 0
  labels: {severity: warning}
  annotations:
    summary: "{{ $labels.pod }} could not use new files for {{ $labels.use }}, and kept the old. Its log has the cause."
