monitoring:
  serviceMonitor: {enabled: true}
  alerts: {enabled: true}
  labels: {release: prometheus}
networkPolicy:
  monitoring:
    - podSelector: {matchLabels: {app: prometheus}}
