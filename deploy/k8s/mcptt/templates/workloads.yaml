{{- range $s := include "mcptt.services" . | fromYaml }}
{{- $metadata := include "mcptt.metadata" (list $ $s.name $s.fullName) }}
{{- $selector := include "mcptt.selector" (list $ $s.name) }}
{{- $kind := empty $s.access | ternary "Deployment" "StatefulSet" }}
{{- $scaled := gt (int $s.replicas.max) (int $s.replicas.min) }}
---
apiVersion: apps/v1
kind: {{ $kind }}
metadata: {{- $metadata | nindent 2 }}
spec:
  {{- if not $scaled }}
  replicas: {{ $s.replicas.min }}
  {{- end }}
  {{- /* Clients and calls that have just moved settle before the next pod goes. */}}
  minReadySeconds: 5
  {{- if $s.access }}
  serviceName: {{ $s.fullName }}
  podManagementPolicy: Parallel
  {{- else }}
  strategy:
    {{- /* On the host's network, a further pod may find no node with its ports free. */}}
    rollingUpdate: {{ ternary "{maxSurge: 0, maxUnavailable: 1}" "{maxSurge: 1, maxUnavailable: 0}" $s.hostNetwork }}
  {{- end }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template: {{- include "mcptt.pod" (list $ $s) | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata: {{- $metadata | nindent 2 }}
spec:
  {{- if or $s.access (not $s.grpcPort) }}
  clusterIP: None
  publishNotReadyAddresses: true
  {{- end }}
  selector: {{- $selector | nindent 4 }}
  ports:
    - {name: http, port: {{ $s.httpPort }}, targetPort: http, protocol: TCP}
    {{- with $s.httpsPort }}
    - {name: https, port: {{ . }}, targetPort: https, protocol: TCP}
    {{- end }}
    {{- with $s.grpcPort }}
    - {name: grpc, port: {{ . }}, targetPort: grpc, protocol: TCP}
    {{- end }}
{{- with $s.adminPort }}
---
apiVersion: v1
kind: Service
metadata: {{- include "mcptt.metadata" (list $ "admin" (printf "%s-admin" $s.fullName)) | nindent 2 }}
spec:
  selector: {{- $selector | nindent 4 }}
  ports:
    - {name: admin, port: {{ . }}, targetPort: admin, protocol: TCP}
    {{- range include "mcptt.consolePorts" (list $ $s) | fromYamlArray }}
    - {name: {{ .name }}, port: {{ .port }}, targetPort: {{ .name }}, protocol: TCP}
    {{- end }}
{{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- $metadata | nindent 2 }}
spec:
  maxUnavailable: {{ $s.maxUnavailable }}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
{{- if $scaled }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata: {{- $metadata | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: {{ $kind }}, name: {{ $s.fullName }}}
  minReplicas: {{ $s.replicas.min }}
  maxReplicas: {{ $s.replicas.max }}
  metrics:
    - type: Resource
      resource: {name: cpu, target: {type: Utilization, averageUtilization: {{ $s.replicas.targetCPU }}}}
  behavior:
    {{- /* Each pod that goes moves its calls, so they go slowly. */}}
    scaleDown:
      stabilizationWindowSeconds: 600
      policies: [{type: Pods, value: 1, periodSeconds: 120}]
{{- end }}
{{- end }}
