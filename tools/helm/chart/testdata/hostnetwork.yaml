networkPolicy:
  nodeCIDRs: [192.168.7.0/24]
services:
  participating:
    hostNetwork: true
    nodeSelector: {edge: "true"}
    tolerations: [{key: edge, operator: Exists}]
    access:
      sipHost: $(NODE_NAME).example.org
      mediaPorts: {count: 200}
