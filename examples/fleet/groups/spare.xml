<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:cp="urn:ietf:params:xml:ns:common-policy"
       xmlns:oxe="urn:oma:xml:xdm:extensions"
       xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:spare@mc.example">
    <display-name xml:lang="en">Spare for regroups</display-name>
    <!-- Nobody calls this group. A regroup takes its settings and rules, and brings its own users. -->
    <mcpttgi:preconfigured-group-use-only>true</mcpttgi:preconfigured-group-use-only>

    <!-- true makes a prearranged group, false a chat group. -->
    <mcpttgi:on-network-invite-members>true</mcpttgi:on-network-invite-members>
    <!-- A call ends when nobody has talked for this long. -->
    <mcpttgi:on-network-hang-timer>PT30S</mcpttgi:on-network-hang-timer>
    <mcpttgi:on-network-maximum-duration>PT1H</mcpttgi:on-network-maximum-duration>
    <!-- Both are true when left out. -->
    <mcpttgi:protect-media>false</mcpttgi:protect-media>
    <mcpttgi:protect-floor-control-signalling>false</mcpttgi:protect-floor-control-signalling>

    <cp:ruleset>
      <cp:rule id="members">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions>
          <allow-initiate-conference>true</allow-initiate-conference>
          <join-handling>true</join-handling>
          <mcpttgi:allow-MCPTT-emergency-call>true</mcpttgi:allow-MCPTT-emergency-call>
          <mcpttgi:allow-imminent-peril-call>true</mcpttgi:allow-imminent-peril-call>
          <mcpttgi:allow-MCPTT-emergency-alert>true</mcpttgi:allow-MCPTT-emergency-alert>
          <mcpttgi:on-network-allow-conference-state>true</mcpttgi:on-network-allow-conference-state>
        </cp:actions>
      </cp:rule>
    </cp:ruleset>

    <oxe:supported-services>
      <oxe:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt">
        <oxe:group-media><mcpttgi:mcptt-speech/></oxe:group-media>
      </oxe:service>
    </oxe:supported-services>
    <mcpttgi:preferred-voice-encodings><mcpttgi:encoding name="AMR-WB"/></mcpttgi:preferred-voice-encodings>
  </list-service>
</group>
