{{- /* The peers for the services in a list. Takes (list ROOT SERVICES). */ -}}
{{- define "mcptt.from" -}}
{{- $root := first . }}{{ $fromNodes := false -}}
{{- range last . }}
{{- $fromNodes = or $fromNodes .hostNetwork }}
- podSelector:
    matchLabels: {{- include "mcptt.selector" (list $root .name) | nindent 6 }}
{{- end }}
{{- range ternary $root.Values.networkPolicy.nodeCIDRs list $fromNodes }}
- ipBlock: {cidr: {{ . }}}
{{- end }}
{{- end }}

{{- /* Ports are listed one by one, since not every network plugin knows endPort. Takes (list NAME BLOCK). */ -}}
{{- define "mcptt.policyPorts" -}}
{{- range include "mcptt.ports" . | fromYamlArray }}
- {port: {{ .port }}, protocol: {{ .protocol }}}
{{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $services := include "mcptt.services" . | fromYaml }}
{{- $targets := deepCopy $services }}
{{- range $name, $trial := include "mcptt.trial" . | fromYaml }}{{ $_ := set $targets $name $trial }}{{ end }}
{{- range $name, $s := $targets }}
{{- $users := list }}{{ $functions := list }}
{{- range $services }}
{{- if has $name .uses }}{{ $users = append $users . }}{{ end }}
{{- if .network }}{{ $functions = append $functions . }}{{ end }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "mcptt.metadata" (list $ $name $s.fullName) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "mcptt.selector" (list $ $name) | nindent 6 }}
  {{- /* Egress is open: clients, Redis and the identity server can be anywhere. */}}
  policyTypes: [Ingress]
  ingress:
    {{- with $s.access }}
    - ports: {{- include "mcptt.policyPorts" (list "access" .) | trim | nindent 8 }}
      {{- with .sourceRanges }}
      from:
        {{- range . }}
        - ipBlock: {cidr: {{ . }}}
        {{- end }}
      {{- end }}
    {{- end }}
    {{- with $s.network }}
    - ports: {{- include "mcptt.policyPorts" (list "network" .) | trim | nindent 8 }}
      from: {{- include "mcptt.from" (list $ $functions) | trim | nindent 8 }}
    {{- if $.Values.partners.systems }}
    {{- /* The trunk, which is the first media port, and gRPC are for our own replicas. */}}
    {{- $plain := dict "first" (add1 .mediaPorts.first) "count" (sub .mediaPorts.count 1) }}
    - ports: {{- include "mcptt.policyPorts" (list "network" (dict "sipPort" .sipPort "mediaPorts" $plain)) | trim | nindent 8 }}
      from:
        {{- range include "mcptt.partnerRanges" $ | fromYamlArray }}
        - ipBlock: {cidr: {{ . }}}
        {{- end }}
    {{- end }}
    {{- end }}
    {{- if and $s.adminPort $.Values.networkPolicy.admin }}
    - ports: [{port: {{ $s.adminPort }}, protocol: TCP}{{ range include "mcptt.consolePorts" (list $ $s) | fromYamlArray }}, {port: {{ .port }}, protocol: TCP}{{ end }}]
      from: {{ toJson $.Values.networkPolicy.admin }}
    {{- end }}
    {{- if $users }}
    - ports: [{port: {{ $s.grpcPort | default $s.port }}, protocol: TCP}]
      from: {{- include "mcptt.from" (list $ $users) | trim | nindent 8 }}
    {{- end }}
    {{- if and (has "documents" ($s.uses | default list)) $.Values.networkPolicy.xcap }}
    - ports: [{port: {{ $s.httpPort }}, protocol: TCP}{{ with $s.httpsPort }}, {port: {{ . }}, protocol: TCP}{{ end }}]
      from: {{ toJson $.Values.networkPolicy.xcap }}
    {{- end }}
    {{- if and $s.httpPort $.Values.networkPolicy.monitoring }}
    - ports: [{port: {{ $s.httpPort }}, protocol: TCP}]
      from: {{ toJson $.Values.networkPolicy.monitoring }}
    {{- end }}
{{- end }}
{{- end }}
