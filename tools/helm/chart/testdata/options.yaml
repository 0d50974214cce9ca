image:
  digest: sha256:0000000000000000000000000000000000000000000000000000000000000000
  pullSecrets: [mcptt-pull]
oidc:
  issuer: https://id.example.org
  keysSecret: {name: mcptt-keys}
defaults:
  replicas: {min: 2, max: 2}
  priorityClassName: radio
  podAnnotations: {note: "a: b"}
services:
  participating:
    settings: {max-expires: 4000000, log-format: text}
    secretSettings:
      oidc-audience: {name: mcptt-keys, key: audience}
    access:
      sipHost: $(POD_NAME).example.org:15060
      mediaHost: media.$(POD_NAME).example.org
      sourceRanges: [198.51.100.0/24]
      service:
        loadBalancerClass: example.org/balancer
        annotations: {hostname: $(POD_NAME).example.org}
