defaults:
  replicas: {min: 1}
services:
  participating:
    replicas: {min: 2, max: 2}
    access:
      pods:
        - {sipHost: 203.0.113.10}
        - {sipHost: "203.0.113.11:5060", mediaHost: 203.0.113.11}
