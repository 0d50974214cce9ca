{{- $prefix := include "mcptt.prefix" . }}
{{- $metadata := include "mcptt.metadata" (list . "monitoring" $prefix) | fromYaml }}
{{- $_ := mergeOverwrite $metadata.labels .Values.monitoring.labels }}
{{- $names := keys .Values.services | sortAlpha }}
{{- if .Values.monitoring.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: mcptt
      app.kubernetes.io/instance: {{ quote .Release.Name }}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: {{ toJson $names }}}
  endpoints:
    - port: http
      path: /metrics
      interval: {{ .Values.monitoring.serviceMonitor.interval }}
      {{- /* The metrics have a service label of their own. */}}
      honorLabels: true
{{- end }}
{{- if .Values.monitoring.alerts.enabled }}
{{- $ours := printf "namespace=%q,job=~\"%s-(%s)\"" .Release.Namespace $prefix (join "|" $names) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  groups:
    - name: mcptt
      rules:
        {{- range $names }}
        - alert: McpttServiceDown
          expr: 'absent(up{namespace="{{ $.Release.Namespace }}",job="{{ $prefix }}-{{ . }}"} == 1)'
          for: 1m
          labels: {severity: critical, service: {{ . }}}
          annotations: {summary: No replica of {{ . }} answers.}
        {{- end }}
        {{- .Files.Get "alerts.yaml" | replace "OURS" $ours | trim | nindent 8 }}
{{- end }}
