{{- /* Mistakes that involve several values, which the schema cannot see. */ -}}
{{- $policy := .Values.networkPolicy }}
{{- if and (not .Values.oidc.issuer) (or .Values.oidc.audience .Values.oidc.keysSecret.name) }}
{{- fail "oidc.audience and oidc.keysSecret need oidc.issuer" }}
{{- end }}
{{- if and .Values.monitoring.serviceMonitor.enabled $policy.enabled (not $policy.monitoring) }}
{{- fail "the network policies would shut Prometheus out: set networkPolicy.monitoring" }}
{{- end }}
{{- if and (ne .Values.domain "mc.example") (not .Values.documents.configMaps) }}
{{- fail "the example fleet is in mc.example: another domain needs documents.configMaps" }}
{{- end }}
{{- if and (or .Values.tls.sipOnly .Values.tls.adminOnly) (not .Values.tls.secret) }}
{{- fail "tls.sipOnly and tls.adminOnly need tls.secret" }}
{{- end }}
{{- range $name, $token := .Values.kms.tokenSecrets }}
{{- if ne (empty $token.name) (empty $.Values.kms.url) }}{{ fail (printf "kms.url and kms.tokenSecrets.%s need each other" $name) }}{{ end }}
{{- end }}
{{- range $name, $backend := pick .Values "redis" "nats" }}
{{- if and (or $backend.tls.caSecret.name $backend.tls.clientSecret) (not $backend.urlSecret.name) }}
{{- fail (printf "%s.tls needs %s.urlSecret: the trial server has no TLS" $name $name) }}
{{- end }}
{{- end }}
{{- $domains := dict (lower .Values.domain) true }}
{{- range .Values.partners.systems }}
{{- if hasKey $domains (lower .domain) }}{{ fail (printf "partners.systems: %s is our own domain, or is listed twice" .domain) }}{{ end }}
{{- $_ := set $domains (lower .domain) true }}
{{- if and (or .ca .spk) (not $.Values.partners.secret) }}{{ fail (printf "partners.systems: the ca and spk of %s need partners.secret" .domain) }}{{ end }}
{{- end }}
{{- range $s := include "mcptt.services" . | fromYaml }}
  {{- $at := printf "services.%s" $s.name }}
  {{- if gt (int $s.replicas.min) (int $s.replicas.max) }}
  {{- fail (printf "%s: replicas.min (%v) is above replicas.max (%v)" $at $s.replicas.min $s.replicas.max) }}
  {{- end }}
  {{- if and $s.hostNetwork $policy.enabled (not $policy.nodeCIDRs) }}
  {{- fail (printf "%s: hostNetwork needs networkPolicy.nodeCIDRs, and those addresses among the peers" $at) }}
  {{- end }}
  {{- if and $s.adminPort (or $s.grpcPort (not (has "oidc" $s.uses))) }}
  {{- fail (printf "%s: adminPort needs oidc among the uses, and no grpcPort" $at) }}
  {{- end }}
  {{- range without $s.uses "redis" "nats" "oidc" "documents" }}
  {{- if not (dig . "grpcPort" 0 $.Values.services) }}
  {{- fail (printf "%s.uses: %s is not a service with a grpcPort" $at .) }}
  {{- end }}
  {{- end }}
  {{- range list "redis" "nats" }}
  {{- if hasKey $s.settings . }}
  {{- fail (printf "%s.settings.%s: the URL comes from %s.urlSecret" $at . .) }}
  {{- end }}
  {{- end }}
  {{- if and $s.access $s.access.pods (lt (len $s.access.pods) (int $s.replicas.max)) }}
  {{- fail (printf "%s.access.pods needs an entry for each of replicas.max (%v) pods" $at $s.replicas.max) }}
  {{- end }}
  {{- $taken := dict }}
  {{- range include "mcptt.allPorts" $s | fromYamlArray }}
  {{- $port := printf "%v/%s" .port .protocol }}
  {{- if hasKey $taken $port }}{{ fail (printf "%s: port %s is used twice" $at $port) }}{{ end }}
  {{- if gt (int .port) 65535 }}{{ fail (printf "%s: mediaPorts run past 65535" $at) }}{{ end }}
  {{- $_ := set $taken $port true }}
  {{- end }}
{{- end }}
