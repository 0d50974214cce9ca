tls: {secret: public, sipOnly: true, adminOnly: true}
ims:
  core: ["scscf.example.org:5061;transport=tls"]
  caSecret: {name: ims}
kms:
  url: https://kms.example.org
  caSecret: {name: kms}
  tokenSecrets: {participating: {name: p-token}, gms-adapter: {name: g-token}}
redis:
  urlSecret: {name: redis}
  tls: {caSecret: {name: redis-ca}, clientSecret: redis-client}
nats:
  urlSecret: {name: nats}
  tls: {caSecret: {name: nats-ca}, clientSecret: nats-client}
partners:
  secret: partners
  systems:
    - {domain: police.example, participating: "p:5070", controlling: "c:5080", non-controlling: "n:5090", addresses: [192.0.2.0/28], ca: police.crt, spk: police.spk}
