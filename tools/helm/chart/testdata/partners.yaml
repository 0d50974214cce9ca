partners:
  systems:
    - domain: police.example
      groups: [sip:joint@region.example]
      participating: 192.0.2.10:5070
      controlling: 192.0.2.10:5080
      non-controlling: ncf.police.example:5090
      addresses: [192.0.2.0/28]
      mutual-aid: trusted
  service:
    annotations: {hostname: $(SERVICE).example.org}
networkPolicy:
  admin:
    - podSelector: {matchLabels: {app: console}}
