# These defaults give a trial system. ../production.yaml shows what to change for real use.

image:
  repository: mcptt
  # Default: the chart's appVersion. A digest goes before the tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Domain of the public service identities.
domain: mc.example

# Addresses from which the services accept each other's media, and without mutualTLS all else. Narrow this to the pod network.
peers: [10.0.0.0/8, 100.64.0.0/10, 172.16.0.0/12, 192.168.0.0/16]

# SIP and gRPC between the services. Pods that differ in this, or in spk, cannot work together: see docs/operations.md.
mutualTLS:
  enabled: true
  # A Secret with ca.crt, and tls.crt and tls.key for server and client use, as cert-manager makes. Renewals need no restart.
  # Without one, the chart makes one that lasts ten years, and keeps it across upgrades.
  secret: ""
  # The DNS name in that certificate. It is never looked up. If it changes, the chart makes its certificate anew.
  name: services.mcptt.internal

# The key that protects floor control, XML and the trunk between the services.
spk:
  enabled: true
  # Without a Secret, the chart makes one and keeps it across upgrades.
  secret: {name: "", key: spk}

tls:
  # A Secret with the tls.crt and tls.key that clients and operators are shown. It opens sipsPort and httpsPort, and TLS on adminPort.
  secret: ""
  # Close plain SIP to clients and the IMS core.
  sipOnly: false
  # Refuse plain connections to the admin API and the console.
  adminOnly: false

kms:
  # The key management server. Without one, no keys are exchanged with clients.
  url: ""
  caSecret: {name: "", key: ca.crt}
  # Each service's access token for it.
  tokenSecrets:
    participating: {name: "", key: token}
    gms-adapter: {name: "", key: token}
  # The random text that group keys are derived from. Without a Secret, the chart makes one and keeps it across upgrades.
  gmkSecret: {name: "", key: gmk}

documents:
  # ConfigMaps of group documents, user profiles and the service configuration.
  # Without any, the image's example fleet is served.
  configMaps: []
  # The XCAP roots of a GMS and a CMS, in place of the ConfigMaps, and SIP URIs at which to subscribe to their changes.
  gms: {url: "", subscribe: ""}
  cms: {url: "", subscribe: ""}
  # A Secret with the authorities for both and for tokenURL.
  caSecret: {name: "", key: ca.crt}
  # OAuth client credentials for both.
  oauth:
    tokenURL: ""
    clientID: ""
    clientSecret: {name: "", key: secret}
    scopes: []
  # The URL at which your Ingress leads to /xcap-root/ of the gms-adapter's Service.
  xcapRoot: ""

oidc:
  # The identity server. Without one, the chart makes a token key and keeps it across upgrades.
  issuer: ""
  audience: ""
  # The console's ID there: a public client with PKCE, whose redirect URI is /console/callback. Without one, operators paste a token.
  consoleClientID: ""
  # A Secret with the issuer's keys (JWKS or PEM), in place of discovery.
  keysSecret: {name: "", key: jwks.json}

ims:
  # The IMS core's host:port, in the order to use them; add ;transport=tcp or ;transport=tls. The pods must see its own source addresses.
  core: []
  # Further addresses from which it sends. Whatever they assert is believed.
  sources: []
  # The authorities for a core over TLS.
  caSecret: {name: "", key: ca.crt}
  # Allow pre-established sessions though it does not say Resource-Share: supported.
  ownResourceSharing: false

redis:
  # A Secret with the URL. Without one, the chart runs a single Redis that keeps nothing on disk.
  urlSecret: {name: "", key: url}
  # For a rediss URL, which names the files: ca_file=/etc/mcptt/redis-ca/KEY, and cert_file and key_file in /etc/mcptt/redis-client.
  tls:
    caSecret: {name: "", key: ca.crt}
    # A Secret with tls.crt and tls.key.
    clientSecret: ""
  trial:
    image: redis:7.4-alpine
    resources:
      requests: {cpu: 50m, memory: 64Mi}
      limits: {memory: 256Mi}

nats:
  # A Secret with the URL. Events need its JetStream. Without one, the chart runs a single NATS, whose events go with its pod.
  urlSecret: {name: "", key: url}
  # Either of these makes the services insist on TLS.
  tls:
    caSecret: {name: "", key: ca.crt}
    # A Secret with tls.crt and tls.key.
    clientSecret: ""
  trial:
    image: nats:2.11-alpine
    resources:
      requests: {cpu: 20m, memory: 32Mi}
      limits: {memory: 256Mi}

partners:
  # Other MCPTT systems, as in the file of --partners. Each needs its addresses, as prefixes.
  systems: []
  # A Secret with the files that their ca and spk name, such as ca: police-ca.crt, and with any ca the tls.crt and tls.key that they are shown.
  secret: ""
  # Each function gets a Service for partners' first requests. Later ones, and media, go to the pods' own addresses:
  # route the pod network to the partners without NAT, or use hostNetwork.
  service:
    type: LoadBalancer
    loadBalancerClass: ""
    # $(SERVICE) is replaced by the function's name.
    annotations: {}

networkPolicy:
  enabled: true
  # Who may reach /metrics, as NetworkPolicy peers.
  monitoring: []
  # Who may reach the gms-adapter's /xcap-root/, such as the Ingress controller.
  xcap: []
  # Who may reach the admin API and the console, likewise. kubectl port-forward needs no entry.
  admin: []
  # The nodes' addresses. Pods on the host's network have these, and no label selects them.
  nodeCIDRs: []

monitoring:
  # Both need the Prometheus operator.
  serviceMonitor: {enabled: false, interval: 15s}
  alerts: {enabled: false}
  # Labels by which Prometheus selects the two.
  labels: {}

# What every service has, unless its entry under services says otherwise.
defaults:
  # With max above min, an autoscaler holds the CPU use at targetCPU percent of the request.
  replicas: {min: 2, max: 6, targetCPU: 60}
  maxUnavailable: 1
  # There is no CPU limit, since throttling delays voice.
  resources:
    requests: {cpu: 250m, memory: 192Mi}
    limits: {memory: 1Gi}
  # Replicas are spread over each of these node labels, as far as the nodes allow.
  spreadOver: [kubernetes.io/hostname, topology.kubernetes.io/zone]
  # Needs the privileged Pod Security level. Network policies do not protect such a pod.
  hostNetwork: false
  nodeSelector: {}
  tolerations: []
  priorityClassName: ""
  podAnnotations: {}
  # Flags of the binary, without their dashes. They go before those that the chart works out.
  settings: {log-format: json}
  # Flags whose values are in Secrets: {FLAG: {name: SECRET, key: KEY}}.
  secretSettings: {}
  # Secrets to mount at /etc/mcptt/secrets/NAME.
  secretFiles: []

# Each entry runs the binary mcptt-NAME. Its ports differ from the others', so that they can share a host's network.
#   uses:      redis, nats, oidc, documents, and the services that it calls by gRPC
#   network:   SIP, media and gRPC between functions; every service that has it may reach every other
#   access:    SIP and media for clients; makes a StatefulSet with a Service for each pod
#   httpsPort: what httpPort serves, over TLS, if there is a tls.secret
#   adminPort: the admin API, behind the Service NAME-admin, which also leads to the console on httpPort and httpsPort
services:
  participating:
    uses: [redis, nats, oidc, gms-adapter]
    httpPort: 8081
    network: {sipPort: 5070, grpcPort: 9070, mediaPorts: {first: 21000, count: 9}}
    replicas: {max: 3}
    access:
      sipPort: 5060
      # Open if there is a tls.secret. Clients are told the host of sipHost with this port.
      sipsPort: 5061
      # Clients share these. Those behind one NAT address that set up calls at the same moment need a pair each.
      mediaPorts: {first: 20000, count: 16}
      # What clients are told: host[:port] for SIP, and the host for media if it differs.
      # $(POD_NAME), $(POD_IP) and $(NODE_NAME) are replaced. A name is resolved once, when the pod starts.
      sipHost: $(POD_IP)
      mediaHost: ""
      # Or a list, with an entry for each pod up to replicas.max: {sipHost, mediaHost, loadBalancerIP, annotations}.
      pods: []
      # The addresses that clients may come from. Default: any.
      sourceRanges: []
      service:
        # ClusterIP serves only clients in the cluster.
        type: LoadBalancer
        loadBalancerClass: ""
        # $(POD_NAME) is replaced.
        annotations: {}

  controlling:
    uses: [redis, nats, oidc, gms-adapter]
    httpPort: 8082
    httpsPort: 8442
    adminPort: 50051
    network: {sipPort: 5080, grpcPort: 9080, mediaPorts: {first: 22000, count: 9}}

  non-controlling:
    uses: [redis, nats, gms-adapter]
    httpPort: 8084
    network: {sipPort: 5090, grpcPort: 9090, mediaPorts: {first: 23000, count: 9}}
    replicas: {max: 4}

  gms-adapter:
    uses: [nats, documents, oidc]
    httpPort: 8083
    httpsPort: 8443
    grpcPort: 9083
    replicas: {max: 4}
    resources:
      requests: {cpu: 100m}
