{{- /* A client's media must reach the pod that holds its SIP connection, so each pod has an address of its own. */ -}}
{{- range $s := include "mcptt.services" . | fromYaml }}
{{- with $access := $s.access }}
{{- if .pods }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "mcptt.metadata" (list $ $s.name $s.fullName) | nindent 2 }}
data: {{- include "mcptt.addresses" $s | trim | nindent 2 }}
{{- end }}
{{- range $i := until (ternary 0 (int $s.replicas.max) $s.hostNetwork) }}
{{- $name := printf "%s-%d" $s.fullName $i }}
{{- $pod := dict }}
{{- if lt $i (len $access.pods) }}{{ $pod = index $access.pods $i }}{{ end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mcptt.metadata" (list $ "access" $name) | nindent 2 }}
  {{- with mergeOverwrite (deepCopy $access.service.annotations) ($pod.annotations | default dict) }}
  annotations: {{- toYaml . | replace "$(POD_NAME)" $name | nindent 4 }}
  {{- end }}
spec:
  type: {{ $access.service.type }}
  {{- if eq $access.service.type "LoadBalancer" }}
  {{- /* Flows are known by the client's own address. */}}
  externalTrafficPolicy: Local
  {{- with $access.service.loadBalancerClass }}
  loadBalancerClass: {{ quote . }}
  {{- end }}
  {{- with $pod.loadBalancerIP }}
  loadBalancerIP: {{ quote . }}
  {{- end }}
  {{- with $access.sourceRanges }}
  loadBalancerSourceRanges: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- /* A pod is unready while Redis is down, and its calls go on. */}}
  publishNotReadyAddresses: true
  selector:
    {{- include "mcptt.selector" (list $ $s.name) | nindent 4 }}
    statefulset.kubernetes.io/pod-name: {{ $name }}
  ports: {{- include "mcptt.ports" (list "access" $access) | trim | nindent 4 }}
{{- end }}
{{- end }}
{{- end }}
