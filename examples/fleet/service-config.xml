<?xml version="1.0" encoding="UTF-8"?>
<service-configuration-info xmlns="urn:3gpp:ns:mcpttServiceConfig:1.0">
  <service-configuration-params domain="mc.example">
    <on-network>
      <emergency-call>
        <group-time-limit>PT1H</group-time-limit>
      </emergency-call>
      <num-levels-priority-hierarchy>10</num-levels-priority-hierarchy>
      <!-- The floor is taken from a member who talks for longer. -->
      <transmit-time>
        <time-limit>PT60S</time-limit>
      </transmit-time>
      <floor-control-queue>
        <depth>10</depth>
      </floor-control-queue>
      <!-- The schema requires every timer and counter. -->
      <fc-timers-counters>
        <T1-end-of-rtp-media>PT4S</T1-end-of-rtp-media>
        <T3-stop-talking-grace>PT3S</T3-stop-talking-grace>
        <T7-floor-idle>PT1S</T7-floor-idle>
        <T8-floor-revoke>PT1S</T8-floor-revoke>
        <T11-end-of-RTP-dual>PT4S</T11-end-of-RTP-dual>
        <T12-stop-talking-dual>PT30S</T12-stop-talking-dual>
        <T15-conversation>PT30S</T15-conversation>
        <T16-map-group-to-bearer>PT1S</T16-map-group-to-bearer>
        <T17-unmap-group-to-bearer>PT1S</T17-unmap-group-to-bearer>
        <T20-floor-granted>PT1S</T20-floor-granted>
        <T55-connect>PT2S</T55-connect>
        <T56-disconnect>PT2S</T56-disconnect>
        <C7-floor-idle>10</C7-floor-idle>
        <C17-unmap-group-to-bearer>3</C17-unmap-group-to-bearer>
        <C20-floor-granted>3</C20-floor-granted>
        <C55-connect>3</C55-connect>
        <C56-disconnect>3</C56-disconnect>
      </fc-timers-counters>
      <signalling-protection>
        <confidentiality-protection>false</confidentiality-protection>
        <integrity-protection>false</integrity-protection>
      </signalling-protection>
      <emergency-resource-priority>
        <resource-priority-namespace>mcpttp</resource-priority-namespace>
        <resource-priority-priority>15</resource-priority-priority>
      </emergency-resource-priority>
      <imminent-peril-resource-priority>
        <resource-priority-namespace>mcpttp</resource-priority-namespace>
        <resource-priority-priority>8</resource-priority-priority>
      </imminent-peril-resource-priority>
      <normal-resource-priority>
        <resource-priority-namespace>mcpttp</resource-priority-namespace>
        <resource-priority-priority>0</resource-priority-priority>
      </normal-resource-priority>
    </on-network>
  </service-configuration-params>
</service-configuration-info>
