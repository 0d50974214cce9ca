<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service"
       xmlns:rl="urn:ietf:params:xml:ns:resource-lists"
       xmlns:cp="urn:ietf:params:xml:ns:common-policy"
       xmlns:oxe="urn:oma:xml:xdm:extensions"
       xmlns:mcpttgi="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <list-service uri="sip:fireground@mc.example">
    <display-name xml:lang="en">Fireground</display-name>
    <list>
      <entry uri="sip:ann@mc.example">
        <rl:display-name>Engine 1 officer</rl:display-name>
        <mcpttgi:user-priority>5</mcpttgi:user-priority>
        <mcpttgi:participant-type>Officer</mcpttgi:participant-type>
      </entry>
      <entry uri="sip:ben@mc.example">
        <rl:display-name>Engine 1 driver</rl:display-name>
        <mcpttgi:user-priority>3</mcpttgi:user-priority>
        <mcpttgi:participant-type>Firefighter</mcpttgi:participant-type>
      </entry>
      <entry uri="sip:cleo@mc.example">
        <rl:display-name>Ladder 1 firefighter</rl:display-name>
        <mcpttgi:user-priority>3</mcpttgi:user-priority>
        <mcpttgi:participant-type>Firefighter</mcpttgi:participant-type>
      </entry>
      <entry uri="sip:dev@mc.example">
        <rl:display-name>Engine 2 officer</rl:display-name>
        <mcpttgi:user-priority>5</mcpttgi:user-priority>
        <mcpttgi:participant-type>Officer</mcpttgi:participant-type>
      </entry>
      <entry uri="sip:eva@mc.example">
        <rl:display-name>Engine 2 driver</rl:display-name>
        <mcpttgi:user-priority>3</mcpttgi:user-priority>
        <mcpttgi:participant-type>Firefighter</mcpttgi:participant-type>
      </entry>
      <entry uri="sip:dispatch@mc.example">
        <rl:display-name>Control room</rl:display-name>
        <mcpttgi:user-priority>9</mcpttgi:user-priority>
        <mcpttgi:participant-type>Dispatcher</mcpttgi:participant-type>
      </entry>
    </list>

    <!-- true makes a prearranged group, false a chat group. -->
    <mcpttgi:on-network-invite-members>false</mcpttgi:on-network-invite-members>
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
