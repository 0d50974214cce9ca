{{/* Each template here takes (list ROOT SERVICE). */}}

{{/* The service's flags, as a YAML map. */}}
{{- define "mcptt.flags" -}}
{{- $root := first . }}{{ $s := last . }}{{ $values := $root.Values -}}
{{- /* On the host's network, only clients' ports are open on every address. */ -}}
{{- $inside := ternary "$(POD_IP)" "0.0.0.0" $s.hostNetwork -}}
http: {{ $inside }}:{{ $s.httpPort }}
{{- with $s.httpsPort }}
https: {{ $inside }}:{{ . }}
{{- end }}
{{- include "mcptt.securityFlags" . }}
peers: {{ join "," $values.peers }}
{{- with $s.grpcPort | default $s.adminPort }}
grpc: {{ $inside }}:{{ . }}
{{- end }}
{{- with $s.network }}
domain: {{ quote $values.domain }}
replica: $(POD_NAME)
network: {{ $inside }}:{{ .sipPort }}
network-advertise: $(POD_IP)
network-grpc-port: {{ .grpcPort }}
{{- if $values.partners.systems }}
partners: /etc/mcptt/partners/partners.yaml
{{- end }}
network-media-ports: {{ .mediaPorts.first }}-{{ include "mcptt.lastPort" .mediaPorts }}
{{- end }}
{{- with $s.access }}
sip: {{ empty .tlsOnly | ternary "0.0.0.0" "127.0.0.1" }}:{{ .sipPort }}
{{- with .sipsPort }}
sips: 0.0.0.0:{{ . }}
{{- end }}
media-ports: {{ .mediaPorts.first }}-{{ include "mcptt.lastPort" .mediaPorts }}
{{- with $values.ims.core }}
ims-core: {{ join "," . | quote }}
{{- end }}
{{- with $values.ims.sources }}
ims-core-sources: {{ join "," . | quote }}
{{- end }}
{{- if $values.ims.ownResourceSharing }}
own-resource-sharing: true
{{- end }}
{{- if .pods }}
config: /etc/mcptt/pods/$(POD_NAME).yaml
{{- else }}
sip-advertise: {{ quote .sipHost }}
{{- with .mediaHost }}
media-advertise: {{ quote . }}
{{- end }}
{{- end }}
{{- end }}
{{- range $name, $other := $values.services }}
{{- if has $name $s.uses }}
{{ $name }}: {{ include "mcptt.prefix" $root }}-{{ $name }}:{{ $other.grpcPort }}
{{- end }}
{{- end }}
{{- if has "documents" $s.uses }}
documents: {{ empty $values.documents.configMaps | ternary "/usr/share/mcptt/fleet" "/etc/mcptt/documents" }}
{{- $d := $values.documents }}
{{- if and (not $d.configMaps) (ne (empty $d.gms.url) (empty $d.cms.url)) }}
{{- fail "documents.gms.url and documents.cms.url need each other, or documents.configMaps" }}
{{- end }}
{{- range $flag, $value := dict "gms" $d.gms.url "gms-subscribe" $d.gms.subscribe "cms" $d.cms.url "cms-subscribe" $d.cms.subscribe "xcap-root" $d.xcapRoot
  "upstream-token-url" $d.oauth.tokenURL "upstream-client-id" $d.oauth.clientID "upstream-scopes" (join "," $d.oauth.scopes)
  "upstream-ca" (and $d.caSecret.name "/etc/mcptt/upstream-ca/value") "upstream-client-secret-file" (and $d.oauth.clientSecret.name "/etc/mcptt/upstream-secret/value") }}
{{- with $value }}
{{ $flag }}: {{ quote . }}
{{- end }}
{{- end }}
{{- end }}
{{- if has "oidc" $s.uses }}
oidc-issuer: {{ $values.oidc.issuer | default "urn:mcptt:local" | quote }}
{{- with $values.oidc.audience }}
oidc-audience: {{ quote . }}
{{- end }}
{{- if and $s.adminPort $values.oidc.consoleClientID }}
{{- if not $values.oidc.issuer }}{{ fail "oidc.consoleClientID needs oidc.issuer" }}{{ end }}
console-client-id: {{ quote $values.oidc.consoleClientID }}
{{- end }}
{{- if or $values.oidc.keysSecret.name (not $values.oidc.issuer) }}
oidc-jwks: /etc/mcptt/oidc/keys
{{- end }}
{{- end }}
{{- end }}

{{/* The flags that come from Secrets, as a YAML map. */}}
{{- define "mcptt.secretFlags" -}}
{{- $root := first . }}{{ $s := last . }}{{ $flags := dict -}}
{{- range list "redis" "nats" -}}
{{- if has . $s.uses -}}
{{- $given := (get $root.Values .).urlSecret -}}
{{- $trial := dict "name" (printf "%s-%s" (include "mcptt.prefix" $root) .) "key" "url" -}}
{{- $_ := set $flags . (empty $given.name | ternary $trial $given) -}}
{{- end -}}
{{- end -}}
{{- toYaml (mergeOverwrite (deepCopy $flags) $s.secretSettings) -}}
{{- end }}

{{/* The service's files, as a YAML list of {path, source}. */}}
{{- define "mcptt.files" -}}
{{- $root := first . }}{{ $s := last . }}{{ $oidc := $root.Values.oidc -}}
{{- if and $s.access $s.access.pods }}
- path: pods
  source: {configMap: {name: {{ $s.fullName }}}}
{{- end }}
{{- if and $s.network $root.Values.partners.systems }}
- path: partners
  source: {configMap: {name: {{ include "mcptt.prefix" $root }}-partners}}
{{- with $root.Values.partners.secret }}
- path: partner-keys
  source: {secret: {secretName: {{ quote . }}}}
{{- end }}
{{- end }}
{{- range include "mcptt.keys" . | fromYamlArray }}
- path: {{ .path }}
  source:
    secret:
      secretName: {{ quote .secret }}
      items:
        {{- range $key, $_ := .keys }}
        - {key: {{ quote $key }}, path: {{ quote $key }}}
        {{- end }}
{{- end }}
{{- if has "documents" $s.uses }}
{{- range $root.Values.documents.configMaps }}
- path: documents/{{ . }}
  source: {configMap: {name: {{ quote . }}}}
{{- end }}
{{- range $path, $secret := dict "upstream-ca" $root.Values.documents.caSecret "upstream-secret" $root.Values.documents.oauth.clientSecret }}
{{- if $secret.name }}
- path: {{ $path }}
  source: {secret: {secretName: {{ quote $secret.name }}, items: [{key: {{ quote $secret.key }}, path: value}]}}
{{- end }}
{{- end }}
{{- end }}
{{- if and (has "oidc" $s.uses) (or $oidc.keysSecret.name (not $oidc.issuer)) }}
{{- $trial := dict "name" (printf "%s-token" (include "mcptt.prefix" $root)) "key" "public.pem" }}
{{- $keys := empty $oidc.issuer | ternary $trial $oidc.keysSecret }}
- path: oidc
  source: {secret: {secretName: {{ quote $keys.name }}, items: [{key: {{ quote $keys.key }}, path: keys}]}}
{{- end }}
{{- range $s.secretFiles }}
- path: secrets/{{ . }}
  source: {secret: {secretName: {{ quote . }}}}
{{- end }}
{{- end }}

{{- define "mcptt.container" -}}
{{- $root := first . }}{{ $s := last . }}{{ $secret := include "mcptt.secretFlags" . | fromYaml -}}
name: {{ $s.name }}
image: {{ include "mcptt.image" $root | quote }}
imagePullPolicy: {{ $root.Values.image.pullPolicy }}
command: [mcptt-{{ $s.name }}]
args:
  {{- range $flag, $value := mergeOverwrite (include "mcptt.flags" . | fromYaml) $s.settings }}
  {{- /* A flag would hide the variable. JSON keeps a large number from becoming 1e+06. */}}
  {{- if not (hasKey $secret $flag) }}
  - {{ printf "--%s=%s" $flag (kindIs "string" $value | ternary $value (toJson $value)) | quote }}
  {{- end }}
  {{- end }}
env:
  - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
  - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
  - {name: NODE_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
  {{- range $flag, $from := $secret }}
  - {name: MCPTT_{{ upper $flag | replace "-" "_" }}, valueFrom: {secretKeyRef: {{ toJson $from }}}}
  {{- end }}
ports:
  {{- range include "mcptt.allPorts" $s | fromYamlArray }}
  - {name: {{ .name }}, containerPort: {{ .port }}, protocol: {{ .protocol }}}
  {{- end }}
{{- /* /readyz fails while Redis is down, and a restart then would drop calls that can go on. */}}
startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 1, failureThreshold: 60}
livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 3}
readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 3, timeoutSeconds: 3, failureThreshold: 2}
resources: {{- toYaml $s.resources | nindent 2 }}
{{ include "mcptt.containerSecurity" . }}
{{- with include "mcptt.files" . | fromYamlArray }}
volumeMounts:
  {{- range $i, $file := . }}
  - {name: files-{{ $i }}, mountPath: /etc/mcptt/{{ $file.path }}, readOnly: true}
  {{- end }}
{{- end }}
{{- end }}

{{- define "mcptt.pod" -}}
{{- $root := first . }}{{ $s := last . }}{{ $annotations := deepCopy $s.podAnnotations -}}
{{- if and $s.access $s.access.pods -}}
{{- /* A pod reads its addresses only when it starts. */ -}}
{{- $_ := set $annotations "checksum/addresses" (include "mcptt.addresses" $s | sha256sum | trunc 32) -}}
{{- end -}}
{{- if and $s.network $root.Values.partners.systems -}}
{{- $_ := set $annotations "checksum/partners" (include "mcptt.partners" $root | sha256sum | trunc 32) -}}
{{- end -}}
metadata:
  labels: {{- include "mcptt.labels" (list $root $s.name) | nindent 4 }}
  {{- with $annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- include "mcptt.podBasics" $root | nindent 2 }}
  {{- /* Handing calls over takes up to 10 s. */}}
  terminationGracePeriodSeconds: 20
  {{- if $s.hostNetwork }}
  hostNetwork: true
  dnsPolicy: ClusterFirstWithHostNet
  {{- end }}
  {{- range $field := list "nodeSelector" "tolerations" "priorityClassName" }}
  {{- with get $s $field }}
  {{ $field }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- with $s.spreadOver }}
  topologySpreadConstraints:
    {{- range . }}
    - topologyKey: {{ quote . }}
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "mcptt.selector" (list $root $s.name) | nindent 10 }}
    {{- end }}
  {{- end }}
  containers:
    - {{ include "mcptt.container" . | indent 6 | trim }}
  {{- with include "mcptt.files" . | fromYamlArray }}
  volumes:
    {{- range $i, $file := . }}
    - {{ set $file.source "name" (printf "files-%d" $i) | toJson }}
    {{- end }}
  {{- end }}
{{- end }}

{{/* A settings file for each pod in access.pods. Takes SERVICE alone. */}}
{{- define "mcptt.addresses" -}}
{{- range $i, $pod := .access.pods }}
{{ $.fullName }}-{{ $i }}.yaml: |
  sip-advertise: {{ quote $pod.sipHost }}
  {{- with $pod.mediaHost }}
  media-advertise: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}
