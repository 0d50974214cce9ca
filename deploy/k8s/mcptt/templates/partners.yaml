{{- if .Values.partners.systems }}
{{- $service := .Values.partners.service }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "mcptt.metadata" (list . "partners" (printf "%s-partners" (include "mcptt.prefix" .))) | nindent 2 }}
data:
  partners.yaml: | {{- include "mcptt.partners" . | nindent 4 }}
{{- /* A partner's first request may reach any replica. The rest of a dialog, and its media, go to that pod's own address. */}}
{{- range $s := include "mcptt.services" . | fromYaml }}
{{- with $s.network }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mcptt.metadata" (list $ "partners" (printf "%s-partners" $s.fullName)) | nindent 2 }}
  {{- with $service.annotations }}
  annotations: {{- toYaml . | replace "$(SERVICE)" $s.name | nindent 4 }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- if eq $service.type "LoadBalancer" }}
  {{- /* A partner is known by its address. With a node's in its place it could pass for one of the peers. */}}
  externalTrafficPolicy: Local
  loadBalancerSourceRanges: {{ include "mcptt.partnerRanges" $ | fromYamlArray | toJson }}
  {{- with $service.loadBalancerClass }}
  loadBalancerClass: {{ quote . }}
  {{- end }}
  {{- end }}
  selector: {{- include "mcptt.selector" (list $ $s.name) | nindent 4 }}
  ports:
    - {name: network-udp, port: {{ .sipPort }}, protocol: UDP}
    - {name: network-tcp, port: {{ .sipPort }}, protocol: TCP}
{{- end }}
{{- end }}
{{- end }}
