# An example of values for real use: helm install ptt deploy/k8s/mcptt -f deploy/k8s/production.yaml
# The Secrets and ConfigMaps named here are yours to make.

image:
  repository: registry.example.org/mcptt

domain: ptt.example.org
peers: [10.244.0.0/16]

mutualTLS:
  secret: mcptt-services-tls
spk:
  secret: {name: mcptt-spk}
tls:
  secret: mcptt-public-tls

documents:
  configMaps: [mcptt-groups, mcptt-users]

oidc:
  issuer: https://id.example.org
  audience: mcptt
  consoleClientID: mcptt-console

redis:
  # rediss://...?ca_file=/etc/mcptt/redis-ca/ca.crt
  urlSecret: {name: mcptt-redis}
  tls:
    caSecret: {name: mcptt-redis-ca}
nats:
  urlSecret: {name: mcptt-nats}
  tls:
    caSecret: {name: mcptt-nats-ca}

networkPolicy:
  admin:
    - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: control-room}}

defaults:
  replicas: {min: 3}

services:
  participating:
    replicas: {max: 4}
    resources:
      requests: {cpu: "1", memory: 512Mi}
    access:
      pods:
        - {sipHost: 203.0.113.10, loadBalancerIP: 203.0.113.10}
        - {sipHost: 203.0.113.11, loadBalancerIP: 203.0.113.11}
        - {sipHost: 203.0.113.12, loadBalancerIP: 203.0.113.12}
        - {sipHost: 203.0.113.13, loadBalancerIP: 203.0.113.13}
  controlling:
    resources:
      requests: {cpu: "1", memory: 512Mi}
