{{/*
The certificates and keys that a service gets, as a YAML list of {path, secret, keys}. Takes (list ROOT SERVICE).
keys maps each key of the Secret that is mounted to the flag that names its file, or to "".
*/}}
{{- define "mcptt.keys" -}}
{{- $root := first . }}{{ $s := last . }}{{ $v := $root.Values }}{{ $prefix := include "mcptt.prefix" $root -}}
{{- if $v.mutualTLS.enabled }}
- {path: mtls, secret: {{ $v.mutualTLS.secret | default (printf "%s-mtls" $prefix) | quote }}, keys: {ca.crt: mtls-ca, tls.crt: mtls-cert, tls.key: mtls-key}}
{{- end }}
{{- if and $v.spk.enabled $s.network }}
{{- $spk := empty $v.spk.secret.name | ternary (dict "name" (printf "%s-spk" $prefix) "key" "spk") $v.spk.secret }}
- {path: spk, secret: {{ quote $spk.name }}, keys: { {{- quote $spk.key }}: spk}}
{{- end }}
{{- if and $v.tls.secret (or $s.access $s.adminPort $s.httpsPort) }}
- {path: tls, secret: {{ quote $v.tls.secret }}, keys: {tls.crt: tls-cert, tls.key: tls-key}}
{{- end }}
{{- if and $s.access $v.ims.caSecret.name }}
- {path: ims-ca, secret: {{ quote $v.ims.caSecret.name }}, keys: { {{- quote $v.ims.caSecret.key }}: ims-core-ca}}
{{- end }}
{{- range $backend := list "redis" "nats" }}
{{- /* Redis's files are named in its URL. */}}
{{- $tls := (get $v $backend).tls }}{{ $flagged := eq $backend "nats" }}
{{- if and (has $backend $s.uses) $tls.caSecret.name }}
- {path: {{ $backend }}-ca, secret: {{ quote $tls.caSecret.name }}, keys: { {{- quote $tls.caSecret.key }}: {{ ternary "nats-ca" "" $flagged | quote }}}}
{{- end }}
{{- if and (has $backend $s.uses) $tls.clientSecret }}
- {path: {{ $backend }}-client, secret: {{ quote $tls.clientSecret }}, keys: {tls.crt: {{ ternary "nats-cert" "" $flagged | quote }}, tls.key: {{ ternary "nats-key" "" $flagged | quote }}}}
{{- end }}
{{- end }}
{{- if and $v.kms.url (hasKey $v.kms.tokenSecrets $s.name) }}
{{- $token := get $v.kms.tokenSecrets $s.name }}
- {path: kms-token, secret: {{ quote $token.name }}, keys: { {{- quote $token.key }}: kms-token}}
{{- if $v.kms.caSecret.name }}
- {path: kms-ca, secret: {{ quote $v.kms.caSecret.name }}, keys: { {{- quote $v.kms.caSecret.key }}: kms-ca}}
{{- end }}
{{- if has "documents" $s.uses }}
{{- $gmk := empty $v.kms.gmkSecret.name | ternary (dict "name" (printf "%s-gmk" $prefix) "key" "gmk") $v.kms.gmkSecret }}
- {path: gmk, secret: {{ quote $gmk.name }}, keys: { {{- quote $gmk.key }}: gmk-secret}}
{{- end }}
{{- end }}
{{- end }}

{{/* The flags that go with those, as a YAML map. Takes (list ROOT SERVICE). */}}
{{- define "mcptt.securityFlags" -}}
{{- $s := last . }}{{ $v := (first .).Values -}}
{{- range $mount := include "mcptt.keys" . | fromYamlArray }}
{{- range $key, $flag := $mount.keys }}
{{- if $flag }}
{{ $flag }}: {{ printf "/etc/mcptt/%s/%s" $mount.path $key | quote }}
{{- end }}
{{- end }}
{{- end }}
{{- if $v.mutualTLS.enabled }}
mtls-name: {{ quote $v.mutualTLS.name }}
{{- end }}
{{- if and $s.adminPort $v.tls.adminOnly }}
grpc-tls: true
{{- end }}
{{- if and $v.kms.url (hasKey $v.kms.tokenSecrets $s.name) }}
kms: {{ quote $v.kms.url }}
{{- end }}
{{- end }}
