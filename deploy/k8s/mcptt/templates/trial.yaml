{{- /* The servers that the chart runs for want of outside ones, as a YAML map. */ -}}
{{- define "mcptt.trial" -}}
{{- if not .Values.redis.urlSecret.name }}
redis:
  fullName: {{ include "mcptt.prefix" . }}-redis
  port: 6379
  user: default
  command: [redis-server, --save, "", --requirepass, $(PASSWORD)]
{{- end }}
{{- if not .Values.nats.urlSecret.name }}
nats:
  fullName: {{ include "mcptt.prefix" . }}-nats
  port: 4222
  user: mcptt
  command: [nats-server, --user, mcptt, --pass, $(PASSWORD), --jetstream, --store_dir, /data]
  scratch: /data
{{- end }}
{{- end }}

{{- if not .Values.oidc.issuer }}
{{- $name := printf "%s-token" (include "mcptt.prefix" .) }}
{{- $data := (lookup "v1" "Secret" .Release.Namespace $name).data }}
{{- if not $data }}
{{- /* A certificate is the only form in which a template can get at the public half. */}}
{{- $pair := genSelfSignedCertWithKey $name nil nil 3650 (genPrivateKey "ecdsa") }}
{{- $data = dict "signing-key.pem" (b64enc $pair.Key) "public.pem" (b64enc $pair.Cert) }}
{{- end }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "mcptt.metadata" (list . "token" $name) | nindent 2 }}
data: {{- toYaml $data | nindent 2 }}
{{- end }}

{{- range $name, $s := include "mcptt.trial" . | fromYaml }}
{{- $metadata := include "mcptt.metadata" (list $ $name $s.fullName) }}
{{- $selector := include "mcptt.selector" (list $ $name) }}
{{- $values := (get $.Values $name).trial }}
{{- $password := lookup "v1" "Secret" $.Release.Namespace $s.fullName | dig "data" "password" "" | b64dec | default (randAlpha 32) }}
---
apiVersion: v1
kind: Secret
metadata: {{- $metadata | nindent 2 }}
data:
  password: {{ b64enc $password | quote }}
  url: {{ printf "%s://%s:%s@%s:%v" $name $s.user $password $s.fullName $s.port | b64enc | quote }}
---
apiVersion: v1
kind: Service
metadata: {{- $metadata | nindent 2 }}
spec:
  selector: {{- $selector | nindent 4 }}
  ports: [{name: {{ $name }}, port: {{ $s.port }}, targetPort: {{ $name }}, protocol: TCP}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- $metadata | nindent 2 }}
spec:
  replicas: 1
  {{- /* Two at once would split the services between them. */}}
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- $selector | nindent 6 }}
  template:
    metadata:
      {{- /* No version label, so that an upgrade does not empty Redis. */}}
      labels: {{- $selector | nindent 8 }}
    spec:
      {{- include "mcptt.podBasics" $ | nindent 6 }}
      containers:
        - name: {{ $name }}
          image: {{ quote $values.image }}
          command: {{ toJson $s.command }}
          env: [{name: PASSWORD, valueFrom: {secretKeyRef: {name: {{ $s.fullName }}, key: password}}}]
          ports: [{name: {{ $name }}, containerPort: {{ $s.port }}, protocol: TCP}]
          livenessProbe: {tcpSocket: {port: {{ $name }}}}
          readinessProbe: {tcpSocket: {port: {{ $name }}}, periodSeconds: 3}
          resources: {{- toYaml $values.resources | nindent 12 }}
          {{- include "mcptt.containerSecurity" $ | nindent 10 }}
      {{- with $s.scratch }}
          volumeMounts: [{name: scratch, mountPath: {{ . }}}]
      volumes: [{name: scratch, emptyDir: {sizeLimit: 512Mi}}]
      {{- end }}
{{- end }}
