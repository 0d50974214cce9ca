apiVersion: v2
name: mcptt
description: A mission-critical push-to-talk server (3GPP TS 24.379)
type: application
version: 0.1.0
appVersion: 0.1.0
# A load balancer with both UDP and TCP needs 1.26.
kubeVersion: ">=1.26.0-0"
