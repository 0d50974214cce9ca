{{- /* The Secrets that the chart makes for want of yours. Each is kept across upgrades. */ -}}
{{- $prefix := include "mcptt.prefix" . }}
{{- with .Values.mutualTLS }}
{{- if and .enabled (not .secret) }}
{{- $name := printf "%s-mtls" $prefix }}
{{- $data := (lookup "v1" "Secret" $.Release.Namespace $name).data }}
{{- if ne (dig "name" "" ($data | default dict)) (b64enc .name) }}
{{- /* The authority's key is kept nowhere, so it signs nothing else. */}}
{{- $ca := genCAWithKey (printf "%s CA" $prefix) 3650 (genPrivateKey "ecdsa") }}
{{- $pair := genSignedCertWithKey "mcptt services" nil (list .name) 3650 $ca (genPrivateKey "ecdsa") }}
{{- $data = dict "name" (b64enc .name) "ca.crt" (b64enc $ca.Cert) "tls.crt" (b64enc $pair.Cert) "tls.key" (b64enc $pair.Key) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "mcptt.metadata" (list $ "keys" $name) | nindent 2 }}
type: kubernetes.io/tls
data: {{- toYaml $data | nindent 2 }}
{{- end }}
{{- end }}

{{- range $kind, $wanted := dict "spk" (and .Values.spk.enabled (not .Values.spk.secret.name)) "gmk" (and .Values.kms.url (not .Values.kms.gmkSecret.name)) }}
{{- if $wanted }}
{{- $name := printf "%s-%s" $prefix $kind }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "mcptt.metadata" (list $ "keys" $name) | nindent 2 }}
data:
  {{ $kind }}: {{ lookup "v1" "Secret" $.Release.Namespace $name | dig "data" $kind "" | default (randAlphaNum 48 | b64enc) | quote }}
{{- end }}
{{- end }}
