{{/* The start of every object's name. It leaves room for a service's name and a StatefulSet's revision hash in 63 characters. */}}
{{- define "mcptt.prefix" -}}
{{- $name := ternary .Release.Name (printf "%s-mcptt" .Release.Name) (contains "mcptt" .Release.Name) -}}
{{- if not (regexMatch "^[a-z][a-z0-9-]*$" $name) }}{{ fail "the release name must begin with a letter and have no dot, since Services are named after it" }}{{ end -}}
{{- if gt (len $name) 36 }}{{ printf "%s-%s" (trunc 29 $name) (sha256sum $name | trunc 6) }}{{ else }}{{ $name }}{{ end -}}
{{- end }}

{{/* Every service as YAML, with the defaults filled in with its name and fullName, and without the ports that need a certificate if there is none. */}}
{{- define "mcptt.services" -}}
{{- $all := dict -}}
{{- range $name, $own := .Values.services -}}
{{- $names := dict "name" $name "fullName" (printf "%s-%s" (include "mcptt.prefix" $) $name) -}}
{{- $s := mergeOverwrite (deepCopy $.Values.defaults) (deepCopy $own) $names -}}
{{- if not $.Values.tls.secret -}}
{{- $_ := unset $s "httpsPort" }}{{ with $s.access }}{{ $_ := unset . "sipsPort" }}{{ end -}}
{{- else if and $s.access $.Values.tls.sipOnly -}}
{{- $_ := set $s.access "tlsOnly" true -}}
{{- end -}}
{{- $_ := set $all $name $s -}}
{{- end -}}
{{- toYaml $all -}}
{{- end }}

{{/* Takes (list ROOT COMPONENT), as does mcptt.labels. */}}
{{- define "mcptt.selector" -}}
app.kubernetes.io/name: mcptt
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "mcptt.labels" -}}
{{ include "mcptt.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ (first .).Release.Service }}
{{- end }}

{{/* Takes (list ROOT COMPONENT NAME). */}}
{{- define "mcptt.metadata" -}}
name: {{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels: {{- include "mcptt.labels" (initial .) | nindent 2 }}
{{- end }}

{{- define "mcptt.image" -}}
{{- with .Values.image -}}
{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end -}}
{{- end }}

{{- define "mcptt.lastPort" }}{{ sub (add .first .count) 1 }}{{ end }}

{{/* The ports of an access or network block, as a YAML list. Takes (list NAME BLOCK). */}}
{{- define "mcptt.ports" -}}
{{- $name := first . }}{{ $block := last . -}}
{{- if not $block.tlsOnly -}}
- {name: {{ $name }}-udp, port: {{ $block.sipPort }}, protocol: UDP}
- {name: {{ $name }}-tcp, port: {{ $block.sipPort }}, protocol: TCP}
{{- end }}
{{- with $block.sipsPort }}
- {name: {{ $name }}-tls, port: {{ . }}, protocol: TCP}
{{- end }}
{{- with $block.grpcPort }}
- {name: {{ $name }}-grpc, port: {{ . }}, protocol: TCP}
{{- end }}
{{- range until (int $block.mediaPorts.count) }}
- {name: {{ $name }}-{{ . }}, port: {{ add $block.mediaPorts.first . }}, protocol: UDP}
{{- end }}
{{- end }}

{{/* The ports at which operators reach the console, as a YAML list. Takes (list ROOT SERVICE). */}}
{{- define "mcptt.consolePorts" -}}
{{- if not (first .).Values.tls.adminOnly }}
- {name: http, port: {{ (last .).httpPort }}}
{{- end }}
{{- with (last .).httpsPort }}
- {name: https, port: {{ . }}}
{{- end }}
{{- end }}

{{/* Every port of a service, as a YAML list. */}}
{{- define "mcptt.allPorts" -}}
- {name: http, port: {{ .httpPort }}, protocol: TCP}
{{- with .httpsPort }}
- {name: https, port: {{ . }}, protocol: TCP}
{{- end }}
{{- with .grpcPort }}
- {name: grpc, port: {{ . }}, protocol: TCP}
{{- end }}
{{- with .adminPort }}
- {name: admin, port: {{ . }}, protocol: TCP}
{{- end }}
{{- with .network }}{{ include "mcptt.ports" (list "network" .) | nindent 0 }}{{ end }}
{{- with .access }}{{ include "mcptt.ports" (list "access" .) | nindent 0 }}{{ end }}
{{- end }}

{{/* The file of --partners. */}}
{{- define "mcptt.partners" -}}
{{- $dir := "/etc/mcptt/partner-keys" }}{{ $file := dict "partners" (deepCopy .Values.partners.systems) -}}
{{- range $partner := $file.partners -}}
{{- range $key, $name := pick $partner "ca" "spk" }}{{ $_ := set $partner $key (printf "%s/%s" $dir $name) }}{{ end -}}
{{- if $partner.ca }}{{ $_ := merge $file (dict "cert" (printf "%s/tls.crt" $dir) "key" (printf "%s/tls.key" $dir)) }}{{ end -}}
{{- end -}}
{{- toYaml $file -}}
{{- end }}

{{/* The prefixes that partners come from, as a YAML list. */}}
{{- define "mcptt.partnerRanges" -}}
{{- $all := list }}{{ range .Values.partners.systems }}{{ $all = concat $all .addresses }}{{ end -}}
{{- toYaml $all -}}
{{- end }}

{{/* What every pod has, for the restricted Pod Security level. */}}
{{- define "mcptt.podBasics" -}}
automountServiceAccountToken: false
{{- /* A Service named mcptt-* would set MCPTT_ variables, which are settings. */}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "mcptt.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}
