# The other MCPTT systems with which this one works.
partners:
  - domain: police.example             # its users, and its groups
    groups: [sip:joint@region.example] # further groups that it owns; these go before any domain, ours too
    participating: 192.0.2.10:5070     # host:port of each function; all three are needed
    controlling: 192.0.2.10:5080
    non-controlling: 192.0.2.10:5090
    addresses: [192.0.2.0/28]          # where its requests come from; default: the IP addresses among those three
    mutual-aid: ordinary               # none (the default), ordinary or trusted

  - domain: ambulance.example
    participating: 198.51.100.7:5070
    controlling: 198.51.100.8:5080
    non-controlling: ncf.ambulance.example:5090
